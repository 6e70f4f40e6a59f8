import { typeByExtension } from '../site/content-type.ts'
import { HEADERS_FILE, REDIRECTS_FILE } from '../site/manifest.ts'

/** A file of a site, and how its blob is packed. Plain JSON, so it can be kept and opened later. */
export interface PdsFile {
  /** In Unicode NFC, without a leading slash. */
  readonly path: string
  /** Whose repository holds the blob: not the site's owner, if it came from another's subfs record. */
  readonly did: string
  readonly cid: string
  /** Of the blob, after gzip and base64. The oldest records don't give it. */
  readonly storedSize: number | undefined
  readonly encoding?: 'gzip'
  readonly base64?: boolean
  /** Of the decoded bytes, as the record says. */
  readonly mimeType?: string
}

const TEXT_TYPE = /^text\/|[/+](json|xml|(x-)?javascript)\s*(;|$)/i
/** Text with a syntax, of which one long word of base64 is no useful instance. */
const CODE_TYPE = /[/+](html|css|json|xml|(x-)?javascript)\s*(;|$)/i
const GZIP_DOWNLOAD = /\.(gz|gzip|tgz|svgz)$/i

/** What writers put for a file whose type they don't know. */
const UNKNOWN_TYPE = 'application/octet-stream'

export const typeOf = (path: string): string => typeByExtension(path) ?? UNKNOWN_TYPE
export const isText = (type: string): boolean => TEXT_TYPE.test(type)

/** The record's word on a file's type, if it has one. */
export const declaredType = ({ mimeType }: PdsFile): string | undefined =>
  mimeType === UNKNOWN_TYPE ? undefined : mimeType

/**
 * Some writers forgot the flags. No text begins as gzip does, so for text it is safe to go by the first bytes. Base64 of
 * gzip can be what a `.txt` really holds, so that is looked for only in pages, styles, scripts and the like.
 */
export function gzipRule({ path, encoding, mimeType = '' }: PdsFile): 'always' | 'sniff-base64' | 'sniff' | 'never' {
  if (encoding) return 'always'
  if (GZIP_DOWNLOAD.test(path) || mimeType.includes('gzip')) return 'never'
  // The extension counts whatever the record says, since it decides the type that is served.
  const isRules = path === REDIRECTS_FILE || path === HEADERS_FILE
  if (isRules || CODE_TYPE.test(typeByExtension(path) ?? mimeType)) return 'sniff-base64'
  return isText(mimeType) || isText(typeOf(path)) ? 'sniff' : 'never'
}

/** Files with one key decode to the same bytes, whoever's they are. The CID alone doesn't promise that. */
export function contentKey(file: PdsFile): string {
  return `${file.cid}:${file.base64 ? 'base64' : 'binary'}:${gzipRule(file)}`
}

/** The most that this much content can come to, once gzip has failed to shrink it and base64 has grown it. */
export function maxStoredBytes(decodedBytes: number, files = 1): number {
  return Math.ceil(decodedBytes * 1.4) + files * 512
}
