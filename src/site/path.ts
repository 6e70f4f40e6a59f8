/** Stands for `%2F` in a decoded path. No path holds a real NUL, so it is neither a separator nor part of a name. */
export const ESCAPED_SLASH = '\0'

/** A request's path, parsed once so that file lookup, rules, headers and access checks all see the same one. */
export interface RequestPath {
  /** Decoded, in NFC, without dot segments or repeated slashes. It starts with a slash and keeps a final one. */
  readonly path: string
  /** Each segment of `path` as the visitor spelled it, in ASCII. */
  readonly spelled: readonly string[]
  /** How many slashes too many stood before each segment, and after the last. */
  readonly extraSlashes: readonly number[]
}

export interface Address extends RequestPath {
  /** In ASCII, without its `?`. */
  readonly query: string
}

const UNSAFE_IN_PATH = /%(?![\da-f]{2})|[^\w\-.~!$&'()*+,;=:@/%[\]|^]/giu
const UNSAFE_IN_QUERY = /[^!-~]|["<>]/gu

function escapeByte(byte: string): string {
  return `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`
}

function escapeCharacter(character: string): string {
  return Buffer.from(character).toString('latin1').replace(/./gs, escapeByte)
}

/** Node hands over raw bytes as Latin-1. Anything wider was typed, and stands for its UTF-8. */
function escapeSent(character: string): string {
  return character <= '\xff' ? escapeByte(character) : escapeCharacter(character)
}

/** Reads a request target. Null if it has a broken escape, invalid UTF-8 or a NUL. */
export function readAddress(target: string): Address | null {
  const [sentPath, sentQuery = ''] = splitOnce(splitOnce(target, '#')[0], '?')
  if (/%(?![\da-f]{2})|%00|\0/i.test(sentPath)) return null
  const names: string[] = []
  const spelled: string[] = []
  const extraSlashes: number[] = []
  let [isFolder, empty] = [true, 0]
  for (const segment of sentPath.replace(UNSAFE_IN_PATH, escapeSent).split('/')) {
    const name = decodeSegment(segment)
    if (name === null) return null
    isFolder = name === '' || name === '.' || name === '..'
    if (name === '..') {
      names.pop()
      spelled.pop()
      extraSlashes.pop()
    } else if (!isFolder) {
      names.push(name)
      spelled.push(segment)
      extraSlashes.push(empty)
    }
    empty = name === '' ? empty + 1 : 0
  }
  extraSlashes.push(Math.max(empty - 1, 0))
  const path = `/${names.join('/')}${isFolder && names.length > 0 ? '/' : ''}`
  return { path, spelled, extraSlashes, query: sentQuery.replace(UNSAFE_IN_QUERY, escapeSent) }
}

/** Null if the escapes don't spell UTF-8. */
export function decodeSegment(segment: string): string | null {
  if (!segment.includes('%')) return segment
  try {
    return decodeURIComponent(segment).normalize('NFC').replaceAll('/', ESCAPED_SLASH)
  } catch {
    return null
  }
}

/** A decoded path, or a piece of one, as it stands in a URL. */
export function encodePath(path: string): string {
  return path.replace(/[^\w\-.~!$&'()*+,;=:@/]/gu, (each) => (each === ESCAPED_SLASH ? '%2F' : escapeCharacter(each)))
}

/** A path that an owner wrote, in ASCII. Escapes that are already there stay. */
export function escapeWrittenPath(text: string): string {
  return text.replace(UNSAFE_IN_PATH, escapeCharacter)
}

/** The same for a query or a fragment. */
export function escapeWrittenQuery(text: string): string {
  return text.replace(UNSAFE_IN_QUERY, escapeCharacter)
}

/**
 * `address.path.slice(start, end)` in ASCII. Whole segments keep the visitor's spelling, which a server may rely on.
 * With `keepsSlashes` so do the repeated slashes between them, but never at the start, where they could name a host.
 */
export function spell(address: RequestPath, start: number, end: number, keepsSlashes = false): string {
  const names = address.path.slice(1).split('/')
  const first = address.path.slice(0, start).split('/').length - 2
  const pieces = address.path.slice(start, end).split('/')
  return pieces
    .map((piece, at) => {
      const isInside = at > (pieces[0] === '' ? 1 : 0)
      const slashes = keepsSlashes && isInside ? '/'.repeat(address.extraSlashes[first + at] ?? 0) : ''
      return slashes + (piece === names[first + at] ? (address.spelled[first + at] ?? '') : encodePath(piece))
    })
    .join('/')
}

export function withoutFinalSlash(path: string): string {
  return path.endsWith('/') ? path.slice(0, -1) : path
}

export function splitOnce(text: string, separator: string): [before: string, after?: string] {
  const at = text.indexOf(separator)
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + separator.length)]
}
