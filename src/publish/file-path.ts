import { Refusal, type RefusalCode } from '../site/refusal.ts'

const MAX_PATH_BYTES = 1024
const MAX_QUOTED_LENGTH = 200

/**
 * The one spelling of a file's path in a site: NFC, `/` between names, no `.` or empty name.
 * Throws a `Refusal` with `code` for a path that names no file inside the site.
 */
export function sitePath(raw: string, code: RefusalCode = 'InvalidRequest'): string {
  const path = namesIn(raw).join('/').normalize('NFC')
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

/** A path that is a file's and also a folder's, if there is one, with a file inside that folder. */
export function clashOf(paths: Iterable<string>): { file: string; inside: string } | undefined {
  // With a final slash, a folder's name sorts right before what it holds.
  const sorted = Array.from(paths, (path) => `${path}/`).sort()
  for (const [index, path] of sorted.entries()) {
    const next = sorted[index + 1]
    if (next !== path && next?.startsWith(path)) return { file: path.slice(0, -1), inside: next.slice(0, -1) }
  }
  return undefined
}

/** A name fit for a message: in quotes, short, and with nothing that a terminal would obey. */
export function quoted(name: string): string {
  const short = name.length > MAX_QUOTED_LENGTH ? `${name.slice(0, MAX_QUOTED_LENGTH)}…` : name
  return `"${short.replace(/[\p{Cc}\p{Surrogate}]/gu, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)}"`
}
