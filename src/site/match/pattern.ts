import { decodeSegment, withoutFinalSlash } from '../path.ts'

/** Takes one segment, which must end in `suffix`. */
interface Placeholder {
  readonly name: string
  readonly suffix: string
}

const ANY_CHARACTER = Symbol('?')

type Part = string | Placeholder | typeof ANY_CHARACTER
type Run = readonly Part[]

export interface Pattern {
  /** What stands before, between and after the stars. Each run starts with a literal, if an empty one. */
  readonly runs: readonly Run[]
  /** The literal that every match starts with. It is the whole path, less a final slash, if `isExact`. */
  readonly head: string
  readonly isExact: boolean
  /** Whether a final star takes the path's final slash too. */
  readonly isOpenEnded: boolean
  readonly length: number
}

/** Where in the path each name matched. The first star is `splat`, as on Netlify. */
export type Captures = ReadonlyMap<string, readonly [start: number, end: number]>

const NO_CAPTURES: Captures = new Map()
const NEEDS_NORMALIZING = /[^!-~]|%|\/[/.]/

/** Reads the literal text of a rule as a request's path is read, except that a stray `%` stands for itself. */
function decodeLiteral(text: string): string {
  if (!NEEDS_NORMALIZING.test(text)) return text
  return text.replace(/(?:%[\da-f]{2})+/gi, (escapes) => decodeSegment(escapes) ?? escapes).normalize('NFC')
}

function normalizeSegments(text: string): string {
  if (!NEEDS_NORMALIZING.test(text)) return withoutFinalSlash(text)
  const kept: string[] = []
  for (const segment of text.split('/')) {
    if (segment === '..') kept.pop()
    else if (segment !== '' && segment !== '.') kept.push(segment)
  }
  return kept.map((segment) => `/${segment}`).join('')
}

function parseRun(text: string): Run {
  if (!text.includes('/:')) return [decodeLiteral(text)]
  return text.split(/(?<=\/)(:[a-z_][^/]*)/i).map((piece, at) => {
    if (at % 2 === 0) return decodeLiteral(piece)
    const name = /\w+(?:-\w+){0,8}/.exec(piece)?.[0] ?? ''
    return { name, suffix: decodeLiteral(piece.slice(name.length + 1)) }
  })
}

function patternOf(runs: readonly Run[], text: string): Pattern {
  const head = runs[0]?.[0]
  return {
    runs,
    head: typeof head === 'string' ? head : '',
    isExact: runs.length === 1 && runs[0]?.length === 1,
    isOpenEnded: withoutFinalSlash(text).endsWith('*'),
    length: text.length,
  }
}

/** A path of `_redirects` or `_headers`, with `*` and `:name`. */
export function parsePattern(text: string): Pattern {
  if (!text.includes('*')) return patternOf([parseRun(normalizeSegments(text))], text)
  return patternOf(normalizeSegments(text).split(/\*+/).map(parseRun), text)
}

/** A path of a settings header: `*` is any run, `?` one character, and all else is literal. */
export function parseGlob(text: string): Pattern {
  const runs = normalizeSegments(`/${text.normalize('NFC')}`)
    .split(/\*+/)
    .map((run) => run.split(/(\?)/).map((piece): Part => (piece === '?' ? ANY_CHARACTER : piece)))
  return patternOf(runs, text)
}

/** A path that the pattern matches, given what stands for each star and for each placeholder. */
export function instanceOf(pattern: Pattern, stars: readonly string[], name: string): string {
  const fill = (part: Part): string => {
    if (typeof part === 'string') return part
    return part === ANY_CHARACTER ? name : name + part.suffix
  }
  return pattern.runs.map((run, at) => (stars[at - 1] ?? '') + run.map(fill).join('')).join('')
}

/** The most steps that `matchPattern` can take. */
export function costOf(pattern: Pattern, path: string): number {
  const { runs, head, length } = pattern
  if (pattern.isExact || !path.startsWith(withoutFinalSlash(head))) return head.length
  const hasToSearch = runs.length > 2 || (runs[1]?.length ?? 0) > 1
  if (hasToSearch) return length * path.length
  // Between two literals the path is at most copied, which costs far less than a step for each character.
  return length + (runs[0]?.length === 1 ? path.length >> 4 : path.length)
}

/** A final slash is ignored on both sides, and `/old/*` matches `/old`. */
export function matchPattern(pattern: Pattern, path: string): Captures | null {
  const bare = withoutFinalSlash(path)
  if (pattern.isExact) return bare === pattern.head ? NO_CAPTURES : null
  if (!pattern.isOpenEnded) return matchRuns(pattern.runs, bare)
  return matchRuns(pattern.runs, path) ?? (path === bare ? matchRuns(pattern.runs, `${path}/`) : null)
}

type Found = Map<string, readonly [number, number]>

/** Each run takes the earliest place that fits. That leaves the most room for the others, so it never backtracks. */
function matchRuns(runs: readonly Run[], path: string): Captures | null {
  const found: Found = new Map()
  let end = 0
  for (const [at, run] of runs.entries()) {
    const isLast = at === runs.length - 1
    const literal = run[0] as string
    const star = end
    let start = at > 0 && isLast && run.length === 1 ? Math.max(star, path.length - literal.length) : star
    for (; ; start++) {
      if (at > 0) start = start > path.length ? -1 : path.indexOf(literal, start)
      if (start < 0) return null
      end = matchRun(run, path, start, found)
      if (isLast ? end === path.length : end >= 0) break
      if (at === 0) return null
    }
    if (at === 1) found.set('splat', [star, start])
  }
  return found
}

/** Where the run ends if it stands at `start`, else -1. */
function matchRun(run: Run, path: string, start: number, found: Found): number {
  let at = start
  for (const part of run) {
    if (typeof part === 'string') {
      if (!path.startsWith(part, at)) return -1
      at += part.length
    } else if (part === ANY_CHARACTER) {
      if (at >= path.length) return -1
      at += (path.codePointAt(at) ?? 0) > 0xffff ? 2 : 1
    } else {
      const slash = path.indexOf('/', at)
      const end = slash < 0 ? path.length : slash
      if (end - at <= part.suffix.length || !path.endsWith(part.suffix, end)) return -1
      found.set(part.name, [at, end - part.suffix.length])
      at = end
    }
  }
  return at
}
