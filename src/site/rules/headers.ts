import { isHeaderName, objectionTo } from '../header-policy.ts'
import { isLogin, sealLogins } from '../logins.ts'
import type { HeaderBlock } from '../manifest.ts'
import { splitOnce } from '../path.ts'
import { attempt, BadLine, checkCharacters, type Line, type Report, wordsOf } from './lines.ts'
import { isPathOrUrl, likelyPath, parseSource } from './source.ts'

const LONGEST_VALUE = 16_384
const MOST_HEADERS = 200
const MOST_LOGINS = 1000

interface Draft {
  readonly place: Pick<HeaderBlock, 'line' | 'host' | 'path'>
  /** Null removes the header. */
  readonly values: Map<string, string[] | null>
  logins?: string[] | null
  /** Its path was bad, and is a guess. That is reason enough to guard it, and for nothing else. */
  readonly isGuess?: true
}

/** Reads `_headers` a line at a time. A bad line is reported and dropped, and a bad path takes its block with it. */
export class HeadersParser {
  readonly #blocks: HeaderBlock[] = []
  #draft: Draft | undefined

  constructor(private readonly report: Report) {}

  get count(): number {
    return this.#blocks.length + (this.#draft ? 1 : 0)
  }

  read(line: Line): void {
    attempt(line, this.report, () => {
      // A path that lacks its slash must still end the block above, or its headers would land there.
      if (isPathOrUrl(line.text) || /^(?:\*|[\w.-]+\/)[^\s:]*$/.test(line.text)) this.#open(line)
      else if (this.#draft && /^basic-auth(?:[\s:=]|$)/i.test(line.text)) guard(this.#draft, line.text)
      else if (!this.#draft || this.#draft.isGuess) {
        throw new BadLine('The line has no valid path above it, so it applies to nothing')
      } else if (line.text.startsWith('!')) remove(this.#draft, line.text.slice(1))
      else set(this.#draft, line.text)
    })
  }

  finish(): HeaderBlock[] {
    this.#close()
    return this.#blocks
  }

  #open(line: Line): void {
    this.#close()
    const [source = '', ...rest] = wordsOf(line.text)
    const guess = likelyPath([source, ...rest].join(' '))
    if (guess) this.#draft = { place: { line: line.number, path: guess }, values: new Map(), isGuess: true }
    if (source.endsWith(':')) throw new BadLine('A path has no colon after it')
    checkCharacters(source)
    if (rest.length > 0) throw new BadLine('A path stands alone on its line. Write a space in it as %20')
    const { url, path } = parseSource(source)
    this.#draft = { place: { line: line.number, ...(url && { host: url.hostname }), path }, values: new Map() }
  }

  #close(): void {
    if (!this.#draft) return
    const { place, values, logins, isGuess } = this.#draft
    this.#draft = undefined
    if (isGuess && !logins) return
    this.#blocks.push({
      ...place,
      // A cookie may hold a comma, so cookies can't be joined.
      changes: [...values].map(([name, list]) => [name, list && (name === 'set-cookie' ? list : list.join(', '))]),
      ...(logins !== undefined && { logins: logins && sealLogins(logins) }),
    })
  }
}

function checkName(draft: Draft, written: string): string {
  if (!isHeaderName(written) || written.length > 256) throw new BadLine('The line does not start with a header name')
  if (draft.values.size >= MOST_HEADERS) throw new BadLine(`The block has more than ${MOST_HEADERS} headers`)
  return written.toLowerCase()
}

function remove(draft: Draft, text: string): void {
  const name = checkName(draft, wordsOf(text).join(' '))
  const objection = objectionTo(name, '')
  if (objection) throw new BadLine(objection)
  if (name === 'basic-auth') draft.logins = null
  else draft.values.set(name, null)
}

function set(draft: Draft, text: string): void {
  checkCharacters(text)
  const [written, rest] = splitOnce(text, ':')
  if (rest === undefined) throw new BadLine('Expected "Name: value", or a path that starts with /')
  const name = checkName(draft, written.trim())
  const value = rest.trim()
  if (value === '') throw new BadLine('The header has no value. To remove one, write ! before its name')
  const objection = objectionTo(name, value)
  if (objection) throw new BadLine(objection)
  const list = [...(draft.values.get(name) ?? []), value]
  if (list.length > MOST_HEADERS || list.join(', ').length > LONGEST_VALUE) {
    throw new BadLine(`The header has more than ${LONGEST_VALUE} characters or ${MOST_HEADERS} values`)
  }
  draft.values.set(name, list)
}

/** The path is guarded whatever else is wrong with the line: a slip must not publish what was meant to be private. */
function guard(draft: Draft, text: string): void {
  draft.logins ??= []
  const list = /^basic-auth\s*:(.*)$/is.exec(text)?.[1]
  const words = wordsOf(list ?? '')
  checkCharacters(words.join(''))
  if (text.length > LONGEST_VALUE || draft.logins.length + words.length > MOST_LOGINS) {
    throw new BadLine(`The line is over ${LONGEST_VALUE} characters, or the block has over ${MOST_LOGINS} logins`)
  }
  draft.logins.push(...words.filter(isLogin))
  if (words.length === 0 || !words.every(isLogin)) {
    throw new BadLine('Expected "Basic-Auth: user:password …". The path stays guarded, and only whole logins work')
  }
}
