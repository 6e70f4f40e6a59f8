import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { decodeText } from '../../site/decode-text.ts'
import type { Warning } from '../../site/files.ts'
import type { Environment } from './variables.ts'

const FILE = '.env'
const ASSIGNMENT = /^(?:export\s+)?([\w.-]+)\s*(?:=|:(?=\s))\s*(.*)$/s
/** A quoted value, which may span lines. Only a comment may follow it. */
const QUOTED = [
  /^(["'`])((?:(?!\1).)*)\1[^\S\n]*(?:#[^\n]*)?(?:\n|$)/s,
  /^(")((?:\\.|[^"\\])*)"[^\S\n]*(?:#[^\n]*)?(?:\n|$)/s,
]

export interface EnvFile {
  readonly variables: Environment
  /** They never hold a line's text, which may be a secret. */
  readonly warnings: readonly Warning[]
}

interface ParsedValue {
  readonly value?: string
  readonly warning?: string
  /** How many more lines the value takes. */
  readonly extraLines?: number
}

function readQuoted(text: string): ParsedValue {
  const [plain, withEscapes] = QUOTED.map((pattern) => pattern.exec(text))
  const [, quote, inside] = plain ?? withEscapes ?? []
  if (inside === undefined) return { warning: 'The line is ignored: its quote is not closed, or text follows it' }
  // A backslash before the last quote may end a Windows path, so it is an escape only if the plain reading fails.
  const value = plain ? inside : inside.replaceAll('\\"', '"')
  return { value: quote === '"' ? value.replaceAll('\\n', '\n') : value, extraLines: inside.split('\n').length - 1 }
}

function readBare(text: string): ParsedValue {
  if (/^[“”„‘’]/.test(text)) return { warning: 'The line is ignored: its quotes are curly. Use " or \'' }
  const [value = '', comment] = text.split('#', 2)
  const isCut = comment !== undefined && /\S$/.test(value)
  return {
    value: value.trim(),
    warning: isCut ? 'The value ends at its #. Put it in quotes to keep the rest' : undefined,
  }
}

/** Not `util.parseEnv`, which differs between versions of Node, and silently drops variables. */
export function parseEnvFile(bytes: Uint8Array): EnvFile {
  const lines = decodeText(bytes).split(/\r{0,2}\n|\r/)
  const variables = new Map<string, string>()
  const warnings: Warning[] = []
  const warn = (index: number, message: string): void => void warnings.push({ file: FILE, line: index + 1, message })
  for (let index = 0; index < lines.length; index++) {
    const line = lines[index]?.replace(/^[\s\u200b\u2060]+/, '') ?? ''
    if (line === '' || line.startsWith('#')) continue
    const [, name, text = ''] = ASSIGNMENT.exec(line) ?? []
    if (name === undefined) {
      warn(index, 'The line is ignored: expected NAME=value')
      continue
    }
    const parsed = /^["'`]/.test(text) ? readQuoted([text, ...lines.slice(index + 1)].join('\n')) : readBare(text)
    const { value, warning, extraLines = 0 } = parsed
    if (warning) warn(index, warning)
    if (/[\0\ufffd]/.test(value ?? '')) warn(index, 'The line is ignored: it is not valid text. Save the file as UTF-8')
    else if (value !== undefined) variables.set(name, value)
    index += extraLines
  }
  return { variables: Object.fromEntries(variables), warnings }
}

/** Reads `dir/.env`, if there is one. */
export function readEnvFile(dir: string): EnvFile {
  const file = join(dir, FILE)
  return parseEnvFile(statSync(file, { throwIfNoEntry: false })?.isFile() ? readFileSync(file) : Uint8Array.of())
}
