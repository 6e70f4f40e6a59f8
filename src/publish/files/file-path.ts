import { sortInTurns } from '../../async/large-lists.ts'
import { pacer } from '../../async/turns.ts'
import { Refusal, type RefusalCode } from '../../site/refusal.ts'

const MAX_PATH_BYTES = 1024
const MAX_QUOTED_LENGTH = 200

/**
 * Normalizes a file's path in a site: NFC, `/` between names, no `.` or empty name.
 * Throws a `Refusal` with `code` for a path that names no file inside the site.
 */
export function sitePath(raw: string, code: RefusalCode = 'InvalidRequest'): string {
  const joined = namesIn(raw).join('/')
  // A long run of accents takes quadratic time to normalize, and nothing shrinks to less than a quarter.
  const path = joined.length > 4 * MAX_PATH_BYTES ? joined : joined.normalize('NFC')
  const problem = problemWith(raw, path)
  if (problem) throw new Refusal(code, `${quoted(raw)} ${problem}`)
  return path
}

/** The names along a path as any system writes it. `..` is kept. */
export function namesIn(raw: string): string[] {
  return raw.split(/[/\\]/).filter((name) => name !== '' && name !== '.')
}

/** Whether a path starts at a root or a drive. `a:b.html` is a plain name, as wikis write them. */
export function isAbsolute(raw: string): boolean {
  return /^([/\\]|[a-z]:([/\\]|$))/i.test(raw)
}

function problemWith(raw: string, path: string): string | undefined {
  if (isAbsolute(raw)) return 'is an absolute path, which lies outside the site'
  if (/(^|\/)\.\.(\/|$)/.test(path)) return 'has ".." in its path, which could lead outside the site'
  if (path === '') return 'is not the name of a file'
  if (path.includes('\0')) return 'has a NUL character in its name'
  if (/\p{Surrogate}/u.test(path)) return 'has a name that is not valid Unicode'
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) return `has a path past the limit of ${MAX_PATH_BYTES} bytes`
  return undefined
}

/** Finds a path that is used for both a file and a folder, and a file inside that folder. */
export async function findPathConflict(paths: Iterable<string>): Promise<{ file: string; inside: string } | undefined> {
  const pace = pacer()
  // The earlier paths that this one starts with. Only the longest can be its folder, or that one would be a conflict.
  const prefixes: string[] = []
  for (const path of await sortInTurns([...paths])) {
    while (!path.startsWith(prefixes.at(-1) ?? '')) prefixes.pop()
    const file = prefixes.at(-1)
    if (file !== undefined && path[file.length] === '/') return { file, inside: path }
    prefixes.push(path)
    await pace()
  }
  return undefined
}

/** A name fit for a message: in quotes, short, and with control characters escaped. */
export function quoted(name: string): string {
  const short = name.length > MAX_QUOTED_LENGTH ? `${name.slice(0, MAX_QUOTED_LENGTH)}…` : name
  return `"${short.replace(/[\p{Cc}\p{Surrogate}]/gu, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)}"`
}
