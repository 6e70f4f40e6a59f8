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
/** Types of text in which a file that is all base64 would make no sense. */
const CODE_TYPE = /[/+](html|css|json|xml|(x-)?javascript)\s*(;|$)/i
const GZIP_DOWNLOAD = /\.(gz|gzip|tgz|svgz)$/i

/** What writers put for a file whose type they don't know. */
const UNKNOWN_TYPE = 'application/octet-stream'

export const typeOf = (path: string): string => typeByExtension(path) ?? UNKNOWN_TYPE
export const isText = (type: string): boolean => TEXT_TYPE.test(type)

/** The file's type according to its record, if it gives one. */
export const declaredType = ({ mimeType }: PdsFile): string | undefined =>
  mimeType === UNKNOWN_TYPE ? undefined : mimeType

/**
 * Some clients omit the flags. No text starts with gzip's magic bytes, so text is safe to sniff. A `.txt` may really
 * hold gzip in base64, so that is sniffed only in pages, styles, scripts and the like.
 */
export function gzipRule({ path, encoding, mimeType = '' }: PdsFile): 'always' | 'sniff-base64' | 'sniff' | 'never' {
  if (encoding) return 'always'
  if (GZIP_DOWNLOAD.test(path) || mimeType.includes('gzip')) return 'never'
  // The extension counts whatever the record says, since it decides the type that is served.
  const isRules = path === REDIRECTS_FILE || path === HEADERS_FILE
  if (isRules || CODE_TYPE.test(typeByExtension(path) ?? mimeType)) return 'sniff-base64'
  return isText(mimeType) || isText(typeOf(path)) ? 'sniff' : 'never'
}

/** Files with the same key decode to the same bytes. The CID alone doesn't guarantee that. */
export function contentKey(file: PdsFile): string {
  return `${file.cid}:${file.base64 ? 'base64' : 'binary'}:${gzipRule(file)}`
}

/** The largest that this much content can be when stored: incompressible, and in base64. */
export function maxStoredBytes(decodedBytes: number, files = 1): number {
  return Math.ceil(decodedBytes * 1.4) + files * 512
}
