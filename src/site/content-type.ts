import { posix } from 'node:path'
import { types } from 'mime-types'
import { declarationsIn } from './declared-charset.ts'
import type { Signature } from './signature.ts'

/** Where the registry is silent, or names a type that browsers don't act on. */
const FOR_BROWSERS = new Map([
  ['cjs', 'text/javascript'],
  ['js', 'text/javascript'],
  ['mjs', 'text/javascript'],
  ['flac', 'audio/flac'],
  ['ico', 'image/x-icon'],
  ['m4a', 'audio/mp4'],
  ['m4v', 'video/mp4'],
  ['map', 'application/json'],
  ['mp4', 'video/mp4'],
  ['rst', 'text/plain'],
  ['ts', 'video/mp2t'],
  ['wav', 'audio/wav'],
  ['webmanifest', 'application/manifest+json'],
])

const wellKnown = (names: string): RegExp => new RegExp(`^\\.well-known/(?:${names})$`)

/** Files with no extension, whose readers insist on a type. */
const WELL_KNOWN: readonly (readonly [RegExp, string])[] = [
  [/^(?:\.well-known\/)?apple-app-site-association$/, 'application/json'],
  [wellKnown('matrix/(?:client|server|support)|nodeinfo|passkey-endpoints|web-identity|webauthn'), 'application/json'],
  [wellKnown('openid-configuration|oauth-authorization-server|oauth-protected-resource'), 'application/json'],
  [wellKnown('webfinger'), 'application/jrd+json'],
  [wellKnown('host-meta'), 'application/xrd+xml'],
  [wellKnown('api-catalog'), 'application/linkset+json'],
  [wellKnown('traffic-advice'), 'application/trafficadvice+json'],
]

const UNKNOWN = 'application/octet-stream'
const WELL_FORMED = /^[a-z\d][\w!#$&^.+-]{0,126}\/[a-z\d][\w!#$&^.+-]{0,126}$/
const TEXT = /^text\/|^application\/(?:json|xml|javascript|toml|yaml|.+\+(?:json|xml))$/

export const isTextType = (essence: string): boolean => TEXT.test(essence)

/** A `Content-Type` without its parameters. */
export function essenceOf(type: string): string {
  return (type.split(';', 1)[0] ?? '').trim().toLowerCase()
}

export function typeByExtension(path: string): string | undefined {
  const extension = posix.extname(path).slice(1).toLowerCase()
  return FOR_BROWSERS.get(extension) ?? types[extension]
}

/** The type that the extension gives, or a name that some standard or tool has fixed. */
function typeByName(path: string): string | undefined {
  return typeByExtension(path) ?? WELL_KNOWN.find(([name]) => name.test(path))?.[1]
}

const hasExtension = (path: string): boolean => posix.extname(path) !== ''

/** Whether `contentTypeOf` would look at the file's signature. */
export function typeNeedsSignature(path: string, isUtf8: boolean): boolean {
  return isUtf8 ? declarationsIn(typeByName(path) ?? '').length > 0 : !hasExtension(path)
}

/**
 * A file's whole `Content-Type`. `text` is 'utf8' for valid UTF-8 without NUL. The type that the uploader
 * `declared` counts only where the name and the signature say nothing.
 */
export function contentTypeOf(path: string, text: 'utf8' | 'other', declared?: string, signature?: Signature): string {
  const isUtf8 = text === 'utf8'
  const picture = !isUtf8 && !hasExtension(path) && signature?.startsWith('image/') ? signature : undefined
  const claimed = essenceOf(declared ?? '')
  const fallback = isUtf8 ? 'text/plain' : UNKNOWN
  const type = typeByName(path) ?? picture ?? (WELL_FORMED.test(claimed) ? claimed : fallback)
  // A charset in the header would overrule the file's own.
  const declaresAnother = signature !== undefined && declarationsIn(type).includes(signature)
  return isUtf8 && isTextType(type) && !declaresAnother ? `${type}; charset=utf-8` : type
}

/** The type of a file that is sent with a `Content-Encoding`: that of `game.wasm` for `game.wasm.br`. */
export function decodedTypeOf(path: string): string {
  // This leaves Unity's `.data.gz` as application/gzip, which its manual asks for because of Safari.
  return typeByName(path.replace(/\.(?:br|gz)$/i, '')) ?? typeByExtension(path) ?? UNKNOWN
}
