import mimeDb from 'mime-db'
import { essenceOf, isTextType } from './content-type.ts'
import type { FileEntry } from './files.ts'

const UNPACKED = /^(?:font\/(?:ttf|otf|collection)|image\/(?:bmp|x-icon|svg\+xml)|application\/wasm)$/
/** Some clients would save such a file with one layer too many, or too few. */
const ARCHIVE = /\.(?:br|bz2|gz|gzip|lz4|tgz|unityweb|xz|zst)$/i
/** Scripts read these in ranges, and learn their size from a HEAD, on which a browser always accepts compression. */
const READ_IN_RANGES = /\.(?:arrow|db|db3|duckdb|fgb|gpkg|h5|img|iso|mbtiles|parquet|pmtiles|sqlite3?|warc|zim)$/i

/** Whether a file's compressed forms are offered to visitors. Where its type does not tell, its bytes decide. */
export function isCompressible(path: string, { type, br, gzip, encoding }: FileEntry): boolean {
  if (encoding) return false
  const essence = essenceOf(type)
  if (isTextType(essence) || UNPACKED.test(essence)) return true
  const known = essence === 'application/octet-stream' ? undefined : mimeDb[essence]?.compressible
  if (known !== undefined) return known
  const hasForms = br !== undefined || gzip !== undefined
  return hasForms && /^(?:application|model)\//.test(essence) && !ARCHIVE.test(path) && !READ_IN_RANGES.test(path)
}
