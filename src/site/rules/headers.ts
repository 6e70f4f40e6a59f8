import { isHeaderName, whyForbidden } from '../header-policy.ts'
import { hashLogins, isLogin } from '../logins.ts'
import type { HeaderBlock } from '../manifest.ts'
import { splitOnce } from '../path.ts'
import { declaresEncoding } from '../precompressed.ts'
import { indexOfPassword, looksLikeGuard, looksLikeLogin, startsLikeRole } from './guard-words.ts'
import { likelyPaths } from './likely-paths.ts'
import { attempt, BadLine, checkCharacters, type Line, type Report, wordsOf } from './lines.ts'
import { lock, PathlessGuard, STAYS_LOCKED } from './lock.ts'
import { MisplacedPaths } from './misplaced-paths.ts'
import { isPathOrUrl, parseSource } from './source.ts'

const MAX_VALUE_LENGTH = 16_384
const MAX_HEADERS = 200
const MAX_LOGINS = 1000
/** A path that is quoted or lacks its slash must still end the block above, or its headers would land there. */
const MALFORMED_PATH = /^["'`\u2018-\u201f[<(]?(?:\*(?!\s)|\*$|[\w.-]*[/\\])/
const FOREIGN_COMMENT = /^\/\/\s|^\/\*\s.*\*\/$/s

interface Draft {
  readonly line: number
  /** Absent if the path was bad. */
  place?: Pick<HeaderBlock, 'host' | 'path'>
  /** What a bad path may have meant. The block's guard applies to these, but its headers do not. */
  guesses: readonly string[]
  /** Null removes the header. */
  readonly values: Map<string, string[] | null>
  logins?: string[] | null
}

interface PreviousLine {
  readonly number: number
  /** A loose guard has an empty line above it, and may belong to the path below. */
  readonly kind: 'path' | 'header' | 'guard' | 'loose guard'
}

const pathsOf = (draft?: Draft): readonly string[] => (draft?.place ? [draft.place.path] : (draft?.guesses ?? []))

/**
 * Reads `_headers` a line at a time. A bad line is reported and dropped, and a bad path takes its block with it. A line
 * that looks like a guard is never just dropped: it locks the paths that it may mean, and throws if there are none.
 */
export class HeadersParser {
  /** The lines whose path is malformed, so that their guard covers the paths that they may mean. */
  readonly guessedLines = new Set<number>()
  readonly #blocks: HeaderBlock[] = []
  readonly #misplaced = new MisplacedPaths()
  #draft: Draft | undefined
  #previous: PreviousLine | undefined
  /** The open block's path has a loose guard directly above it, and nothing below it so far. */
  #isUnderGuard = false

  constructor(
    private readonly file: string,
    private readonly report: Report,
  ) {}

  get count(): number {
    return this.#blocks.length + (this.#draft ? 1 : 0)
  }

  read(line: Line): void {
    const { number, text, comment } = line
    // Directly under a path, a commented one is its alternative.
    if (comment && this.#previous?.kind !== 'path') this.#misplaced.noteComment(comment)
    if (text === '') return
    const kind = this.#kindOf(line)
    attempt(line, this.report, () => {
      if (kind === 'path') return this.#open(line)
      this.#isUnderGuard = false
      if (kind === 'header') this.#readHeader(text)
      else this.#readGuard(line)
    })
    this.#previous = { number, kind }
  }

  finish(): HeaderBlock[] {
    this.#close()
    return this.#blocks
  }

  #kindOf({ number, text }: Line): PreviousLine['kind'] {
    if (isPathOrUrl(text) || MALFORMED_PATH.test(text)) return 'path'
    const previous = this.#previous
    const continuesGuard = previous?.kind.endsWith('guard') && looksLikeLogin(text)
    const isRemoval = /^![^:]*$/.test(text)
    if (isRemoval || !(continuesGuard || looksLikeGuard(text))) return 'header'
    return previous?.kind !== 'path' && previous?.number !== number - 1 ? 'loose guard' : 'guard'
  }

  #open({ number, text }: Line): void {
    const above = this.#draft
    const adjacent = this.#previous?.number === number - 1 ? this.#previous.kind : undefined
    const isComment = FOREIGN_COMMENT.test(text)
    this.#close()
    if (isComment) this.#misplaced.noteComment(text.slice(2))
    else if (adjacent === 'path') this.#misplaced.add(pathsOf(above))
    else this.#misplaced.take()
    this.#isUnderGuard = adjacent === 'loose guard' && !isComment

    const draft: Draft = { line: number, guesses: [], values: new Map() }
    this.#draft = draft
    const words = wordsOf(text)
    const whole = words.join(' ')
    const guardAt = indexOfGuard(whole)
    draft.guesses = isComment ? pathsOf(above) : likelyPaths(guardAt < 0 ? whole : whole.slice(0, guardAt))
    if (guardAt >= 0) {
      if (draft.guesses.length === 0) throw new PathlessGuard(this.file, number)
      draft.logins = []
      throw new BadLine(`A password goes on its own line, below the path, and a Role in _redirects. ${STAYS_LOCKED}`)
    }
    if (isComment) throw new BadLine('A comment starts with #')
    const [source = '', ...rest] = words
    if (source.endsWith(':')) throw new BadLine('A path has no colon after it')
    checkCharacters(source)
    if (rest.length > 0) throw new BadLine('A path stands alone on its line. Write a space in it as %20')
    const { url, path } = parseSource(source)
    draft.place = { ...(url && { host: url.hostname }), path }
  }

  #readHeader(text: string): void {
    // Above the first path, a word with no slash is too little to go by.
    if (this.#draft || /[/\\*]/.test(text)) this.#misplaced.noteLine(text)
    if (!this.#draft?.place) throw new BadLine('The line has no valid path above it, so it applies to nothing')
    if (text.startsWith('!')) remove(this.#draft, text.slice(1))
    else set(this.#draft, text)
  }

  #readGuard({ number, text }: Line): void {
    const trailing = wordsOf(text).filter((word) => /^\/[^:]*\*$/.test(word))
    this.#misplaced.add(trailing.flatMap(likelyPaths))
    const misplaced = this.#misplaced.take()
    const hasOwnPath = pathsOf(this.#draft).length > 0
    if (!hasOwnPath && misplaced.length === 0) throw new PathlessGuard(this.file, number)
    if (misplaced.length > 0) {
      this.#blocks.push(...lock(misplaced, number, this.file))
      const cause = 'The guard may be meant for a path that is commented out, faulty, or has no lines of its own'
      this.report('error', number, `${cause}. Give each path its own guard. ${STAYS_LOCKED}`)
    }
    if (this.#draft) guard(this.#draft, text)
  }

  #close(): void {
    const draft = this.#draft
    if (!draft) return
    this.#draft = undefined
    if (this.#isUnderGuard) {
      draft.logins ??= []
      this.report('error', draft.line, `The guard above this path belongs below it. ${STAYS_LOCKED}`)
    }
    const { line, place, guesses, values, logins } = draft
    const hashed = logins !== undefined && { logins: logins && hashLogins(logins) }
    if (place) {
      this.#blocks.push({
        line,
        ...place,
        // A cookie may hold a comma, so cookies can't be joined.
        changes: [...values].map(([name, list]) => [name, list && (name === 'set-cookie' ? list : list.join(', '))]),
        ...hashed,
      })
    } else if (logins) {
      if (guesses.length > 0) this.guessedLines.add(line)
      this.#blocks.push(...guesses.map((path) => ({ file: this.file, line, path, changes: [], ...hashed })))
    }
  }
}

/** Where a guard starts on a path's line, or -1. */
function indexOfGuard(text: string): number {
  const password = indexOfPassword(text)
  if (password >= 0) return password
  for (const { index } of text.matchAll(/(?<=\s)[^\s/]/g)) {
    const rest = text.slice(index, index + 100)
    if (startsLikeRole(rest) || looksLikeLogin(rest)) return index
  }
  return -1
}

function checkName(draft: Draft, written: string): string {
  if (!isHeaderName(written) || written.length > 256) throw new BadLine('The line does not start with a header name')
  if (draft.values.size >= MAX_HEADERS) throw new BadLine(`The block has more than ${MAX_HEADERS} headers`)
  return written.toLowerCase()
}

function remove(draft: Draft, text: string): void {
  const name = checkName(draft, wordsOf(text).join(' '))
  const reason = name !== 'content-encoding' && whyForbidden(name, '')
  if (reason) throw new BadLine(reason)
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
  if (declaresEncoding(name, value)) return void draft.values.set(name, [value])
  const reason = whyForbidden(name, value)
  if (reason) throw new BadLine(reason)
  const list = [...(draft.values.get(name) ?? []), value]
  if (list.length > MAX_HEADERS || list.join(', ').length > MAX_VALUE_LENGTH) {
    throw new BadLine(`The header has more than ${MAX_VALUE_LENGTH} characters or ${MAX_HEADERS} values`)
  }
  draft.values.set(name, list)
}

/** The path is guarded whatever else is wrong with the line: a typo must not publish what was meant to be private. */
function guard(draft: Draft, text: string): void {
  draft.logins ??= []
  const list = /^basic-auth\s*:(.*)$/is.exec(text)?.[1]
  if (list === undefined) {
    const advice = startsLikeRole(text)
      ? 'A role is asked for in _redirects, as in "/team/* 200! Role=staff"'
      : 'The line looks like a password. Expected "Basic-Auth: user:password …", alone on one line'
    throw new BadLine(`${advice}. ${STAYS_LOCKED}`)
  }
  const words = wordsOf(list)
  checkCharacters(words.join(''))
  if (text.length > MAX_VALUE_LENGTH || draft.logins.length + words.length > MAX_LOGINS) {
    throw new BadLine(`The line is over ${MAX_VALUE_LENGTH} characters, or the block has over ${MAX_LOGINS} logins`)
  }
  draft.logins.push(...words.filter(isLogin))
  if (words.length === 0 || !words.every(isLogin)) {
    throw new BadLine('Expected "Basic-Auth: user:password …". The path stays guarded, and only whole logins work')
  }
}
