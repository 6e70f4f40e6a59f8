import { pipeline, type Readable } from 'node:stream'
import { createBrotliDecompress } from 'node:zlib'

/** Other bytes may happen to read as one stored block, which holds 16 MiB at most. */
const CONVINCING_BYTES = 17 * 1024 ** 2

/** Brotli has no magic bytes, so this decodes the source until the output is too long to be chance. */
export async function isBrotli(source: Readable, size: number): Promise<boolean> {
  const decoder = createBrotliDecompress({ chunkSize: 64 * 1024 })
  const enough = Math.min(2 * size, CONVINCING_BYTES)
  let decoded = 0
  try {
    for await (const chunk of pipeline(source, decoder, () => {})) {
      decoded += chunk.length
      if (decoded > enough) return true
    }
  } catch (error) {
    // A source that fails says nothing about its bytes.
    if (error instanceof Error && 'code' in error && /^(?:Z_|ERR__ERROR_|ERR_BROTLI)/.test(String(error.code)))
      return false
    throw error
  }
  // The decoder stops at the end of a stream, whatever follows.
  return size > 0 && decoder.bytesWritten === size
}
