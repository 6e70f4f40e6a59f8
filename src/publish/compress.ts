import { promisify } from 'node:util'
import { brotliCompress, constants, gzip } from 'node:zlib'

/** Below this, the saving is less than the headers that announce it. */
const MIN_BYTES = 256
/** Compression happens in memory. */
const MAX_BYTES = 32 * 1024 ** 2
const SAMPLE_BYTES = 16 * 1024
/** A form is kept only if it is at most this share of the original. */
const WORTHWHILE = 0.9

const toGzip = promisify(gzip)
const toBrotli = promisify(brotliCompress)

export interface Forms {
  readonly br?: Buffer
  readonly gzip?: Buffer
}

const clamp = (value: number, least: number, most: number): number => Math.min(Math.max(value, least), most)

export const mayCompress = (size: number): boolean => size >= MIN_BYTES && size <= MAX_BYTES

/** Spares images and archives a full pass. The middle is sampled, as their first bytes are often plain metadata. */
async function looksCompressible(bytes: Buffer): Promise<boolean> {
  const start = Math.max(0, (bytes.length - SAMPLE_BYTES) >> 1)
  const sample = bytes.subarray(start, start + SAMPLE_BYTES)
  return (await toGzip(sample, { level: 1 })).length < sample.length * 0.97
}

/**
 * The compressed forms that pay. It goes by the bytes and not by a name, as one blob may have many names.
 * The levels favour speed, as a deploy waits for this; that of gzip the more, as browsers take Brotli.
 */
export async function compress(bytes: Buffer, isText: boolean): Promise<Forms> {
  if (!mayCompress(bytes.length) || !(isText || (await looksCompressible(bytes)))) return {}
  // Room for the likely result saves a trip to the thread pool for every 16 KiB of it.
  const chunkSize = clamp(bytes.length >> 2, 4096, 1024 ** 2)
  const params = {
    [constants.BROTLI_PARAM_QUALITY]: 5,
    [constants.BROTLI_PARAM_SIZE_HINT]: bytes.length,
    // The default window takes megabytes for each file, however small, and twice the time.
    [constants.BROTLI_PARAM_LGWIN]: clamp(Math.ceil(Math.log2(bytes.length + 16)), 10, 22),
  }
  const [br, gzip] = await Promise.all([toBrotli(bytes, { params, chunkSize }), toGzip(bytes, { level: 3, chunkSize })])
  const ifItPays = (form: Buffer): Buffer | undefined => (form.length <= bytes.length * WORTHWHILE ? form : undefined)
  return { br: ifItPays(br), gzip: ifItPays(gzip) }
}
