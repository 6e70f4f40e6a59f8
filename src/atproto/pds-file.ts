import { typeByExtension } from '../site/content-type.ts'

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
const GZIP_DOWNLOAD = /\.(gz|gzip|tgz|svgz)$/i

export const typeOf = (path: string): string => typeByExtension(path) ?? 'application/octet-stream'
export const isText = (type: string): boolean => TEXT_TYPE.test(type)

/** Some writers forgot the flag. No text begins as gzip does, so for text it is safe to go by the first bytes. */
export function gzipRule({ path, encoding, mimeType }: PdsFile): 'always' | 'sniff' | 'never' {
  if (encoding) return 'always'
  return isText(mimeType ?? typeOf(path)) && !GZIP_DOWNLOAD.test(path) ? 'sniff' : 'never'
}

/** Files with one key decode to the same bytes, whoever's they are. The CID alone doesn't promise that. */
export function contentKey(file: PdsFile): string {
  return `${file.cid}:${file.base64 ? 'base64' : 'binary'}:${gzipRule(file)}`
}

/** The most that this much content can come to, once gzip has failed to shrink it and base64 has grown it. */
export function maxStoredBytes(decodedBytes: number, files = 1): number {
  return Math.ceil(decodedBytes * 1.4) + files * 512
}
