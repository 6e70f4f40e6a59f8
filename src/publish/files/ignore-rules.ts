import ignore, { type Ignore } from 'ignore'
import { decodeText } from '../../site/decode-text.ts'
import type { Warning } from '../../site/files.ts'
import { CREDENTIAL_FILES, credentialIn } from './credential-files.ts'

export const IGNORE_FILE = '.wispignore'
export const MAX_NAMED = 20
/** No site needs these, so they are left out without a warning. */
const JUNK_FILES = [
  ['.DS_Store', '._*', '.Spotlight-V100', '.Trashes', '.fseventsd', 'Thumbs.db', 'desktop.ini', '*.swp', '*.swo'],
  [IGNORE_FILE, '.wisp-metadata.json', '.wisp.metadata.json'],
].flat()
/** With the junk files and `.env`, this is what wisp.place's tools leave out. */
const TOOL_FILES = [
  ['.git', '.github', '.gitlab', '.tangled', 'node_modules', '.cache', '.temp', '.tmp'],
  ['__pycache__', '*.pyc', '.venv', 'venv', 'env'],
].flat()

const matcherOf = (...lists: (readonly string[])[]): Ignore => ignore({ allowRelativePaths: true }).add(lists.flat())

/** What a deploy of a folder leaves out: the defaults, then the owner's rules. A folder's path ends in a slash. */
export class IgnoreRules {
  readonly #all: Ignore
  readonly #silent: Ignore

  constructor(ownRules: readonly string[]) {
    this.#all = matcherOf(JUNK_FILES, TOOL_FILES, CREDENTIAL_FILES, ownRules)
    this.#silent = matcherOf(JUNK_FILES, ownRules)
  }

  ignores(path: string): boolean {
    return this.#all.ignores(path)
  }

  /**
   * Whether an ignored path deserves a warning. At the top level the defaults match a project's tools. Deeper down
   * they may match files that the site needs, such as Expo's `assets/node_modules`.
   */
  isWorthNaming(path: string, has: (file: string) => boolean): boolean {
    if (this.#silent.ignores(path)) return false
    // The defaults mean Python's environments, but a manual's page on the subject has the same name.
    return /\/./s.test(path) || (/^v?env\/$/i.test(path) && has(`${path}index.html`))
  }
}

/** Names the first of `count` paths that the defaults left out, each with the line that brings it back. */
export function leftOutWarnings(paths: readonly string[], count = paths.length): Warning[] {
  const warnings = paths.slice(0, MAX_NAMED).map((path): Warning => {
    const file = path.replace(/\/$/, '')
    const reason = credentialIn(file) ? 'it may hold credentials' : 'it is ignored by default'
    const line = `!/${file.replace(/[\\*[\]]| $/g, '\\$&')}`
    return { file, line: 0, message: `Left out: ${reason}. To publish it, add the line "${line}" to ${IGNORE_FILE}` }
  })
  const more = count - warnings.length
  const message = `${more} more paths were left out by default. A name alone, as in "!node_modules", brings back all that have it`
  return more > 0 ? [...warnings, { file: IGNORE_FILE, line: 0, message }] : warnings
}

/** The rules in an ignore file. */
export function readIgnoreFile(bytes: Buffer): string[] {
  return decodeText(bytes, 'latin1')
    .normalize('NFC')
    .split(/\r\n?|\n/)
}
