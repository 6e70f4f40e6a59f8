import { posix } from 'node:path'
import mimeDb from 'mime-db'
import { types } from 'mime-types'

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

const WELL_FORMED = /^[a-z\d][\w!#$&^.+-]{0,126}\/[a-z\d][\w!#$&^.+-]{0,126}$/
const TEXT = /^text\/|^application\/(?:json|xml|javascript|toml|yaml|.+\+(?:json|xml))$/
const UNPACKED = /^(?:font\/(?:ttf|otf|collection)|image\/(?:bmp|x-icon|svg\+xml)|application\/wasm)$/

/** A `Content-Type` without its parameters. */
export function essenceOf(type: string): string {
  return (type.split(';', 1)[0] ?? '').trim().toLowerCase()
}

export function typeByExtension(path: string): string | undefined {
  const extension = posix.extname(path).slice(1).toLowerCase()
  return FOR_BROWSERS.get(extension) ?? types[extension]
}

/**
 * A file's whole `Content-Type`. `text` is 'utf8' for valid UTF-8 without NUL. The type that the uploader
 * `declared` counts only where the extension says nothing.
 */
export function contentTypeOf(path: string, text: 'utf8' | 'other', declared?: string): string {
  const claimed = essenceOf(declared ?? '')
  const fallback = text === 'utf8' ? 'text/plain' : 'application/octet-stream'
  const type = typeByExtension(path) ?? (WELL_FORMED.test(claimed) ? claimed : fallback)
  return text === 'utf8' && TEXT.test(type) ? `${type}; charset=utf-8` : type
}

export function isCompressible(type: string): boolean {
  const essence = essenceOf(type)
  if (essence === 'application/octet-stream') return false
  return TEXT.test(essence) || UNPACKED.test(essence) || mimeDb[essence]?.compressible === true
}
