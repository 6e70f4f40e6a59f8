import { decodeText } from '../decode-text.ts'

export interface Line {
  readonly number: number
  /** Trimmed. Empty for a comment. */
  readonly text: string
  /** What follows the `#` of a comment. */
  readonly comment?: string
}

/** Why a line is dropped. It never quotes what might be a password. */
export class BadLine {
  constructor(readonly cause: string) {}
}

export type Report = (severity: 'error' | 'warning', line: number, message: string) => void

/** Far more than either parser accepts, so a line that is cut here is dropped there. */
const MAX_LINE_LENGTH = 65_536

/** Every line, the same however an editor saved it. */
export function* readLines(bytes: Uint8Array): Generator<Line, void> {
  let number = 1
  for (const [piece] of decodeText(bytes).matchAll(/[^\r\n]+|\r{0,2}\n|\r/g)) {
    const text = piece
      .trim()
      .slice(0, MAX_LINE_LENGTH)
      .replace(/[\u200b\u2060\ufeff]/g, '')
      .replace(/[^\S\t ]/g, ' ')
      .trim()
    yield text.startsWith('#') ? { number, text: '', comment: text.slice(1) } : { number, text }
    if (/^[\r\n]/.test(piece)) number++
  }
}

/** The words of a line, up to a comment. */
export function wordsOf(text: string): string[] {
  const words = text.split(/\s+/).filter((word) => word !== '')
  const comment = words.findIndex((word) => word.startsWith('#'))
  return comment < 0 ? words : words.slice(0, comment)
}

export function checkCharacters(text: string): void {
  if (/[\ufffd\p{Cs}]/u.test(text)) throw new BadLine('The line is not valid UTF-8: save the file as UTF-8')
  if (/[^\P{Cc}\t]/u.test(text)) throw new BadLine('The line holds a control character')
}

/** What `parse` gives, or undefined once a bad line is reported. */
export function attempt<T>(line: Line, report: Report, parse: () => T): T | undefined {
  try {
    return parse()
  } catch (error) {
    if (!(error instanceof BadLine)) throw error
    report('error', line.number, error.cause)
    return undefined
  }
}
