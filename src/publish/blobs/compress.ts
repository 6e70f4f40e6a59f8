import { pipeline, type Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { promisify } from 'node:util'
import {
  type BrotliOptions,
  brotliCompress,
  constants,
  createBrotliCompress,
  createGzip,
  gzip,
  type ZlibOptions,
} from 'node:zlib'
import type { Encoding } from '../../site/files.ts'
import type { SpooledFile } from '../receive/spool.ts'

/** Below this, the saving is less than the headers that announce it. */
const MIN_BYTES = 256
const SAMPLE_BYTES = 16 * 1024
const SAMPLES_OF_LARGE_FILE = 32
/** Past this, a deploy would wait for minutes. Quality 3 takes a fifth of the time, for 15% more bytes. */
const QUICK_BROTLI_BYTES = 128 * 1024 ** 2
/** A form is kept only if it is at most this share of the original. */
const WORTHWHILE = 0.9

const toGzip = promisify(gzip)
const toBrotli = promisify(brotliCompress)

export type Forms = Partial<Record<Encoding, Buffer>>

const clamp = (value: number, least: number, most: number): number => Math.min(Math.max(value, least), most)

/** A buffer that fits the likely result saves a trip to the thread pool for every 16 KiB of it. */
const chunkSizeFor = (size: number): number => clamp(size >> 2, 4096, 256 * 1024)

// The levels favour speed, because a deploy waits for this. Gzip's size matters least: browsers take Brotli.
const gzipOptions = (size: number): ZlibOptions => ({ level: 3, chunkSize: chunkSizeFor(size) })

const brotliOptions = (size: number): BrotliOptions => ({
  chunkSize: chunkSizeFor(size),
  params: {
    [constants.BROTLI_PARAM_QUALITY]: size > QUICK_BROTLI_BYTES ? 3 : 5,
    [constants.BROTLI_PARAM_SIZE_HINT]: Math.min(size, 2 ** 30),
    // The default window takes megabytes for each file, however small, and twice the time.
    [constants.BROTLI_PARAM_LGWIN]: clamp(Math.ceil(Math.log2(size + 16)), 10, 22),
  },
})

export const savesEnough = (formSize: number, size: number): boolean => formSize <= size * WORTHWHILE

const quickRatioOf = async (sample: Buffer): Promise<number> =>
  (await toGzip(sample, { level: 1 })).length / sample.length

/** Avoids compressing whole images and archives. The middle is sampled, as their first bytes are often plain metadata. */
async function looksCompressible(bytes: Buffer): Promise<boolean> {
  const start = Math.max(0, (bytes.length - SAMPLE_BYTES) >> 1)
  return (await quickRatioOf(bytes.subarray(start, start + SAMPLE_BYTES))) < 0.97
}

/** The compressed forms that save enough. The file's name is not used, because one blob may have many names. */
export async function compress(bytes: Buffer, isText: boolean): Promise<Forms> {
  const size = bytes.length
  if (size < MIN_BYTES || !(isText || (await looksCompressible(bytes)))) return {}
  const [br, gzip] = await Promise.all([toBrotli(bytes, brotliOptions(size)), toGzip(bytes, gzipOptions(size))])
  const ifWorthwhile = (form: Buffer): Buffer | undefined => (savesEnough(form.length, size) ? form : undefined)
  return { br: ifWorthwhile(br), gzip: ifWorthwhile(gzip) }
}

/** Samples a large file from start to end, since a game's data mixes compressed media with plain tables. */
export async function isWorthCompressing(file: SpooledFile): Promise<boolean> {
  const stride = file.size / SAMPLES_OF_LARGE_FILE
  let sum = 0
  for (let index = 0; index < SAMPLES_OF_LARGE_FILE; index++) {
    const start = Math.floor((index + 0.5) * stride)
    sum += await quickRatioOf(await buffer(file.open({ start, end: start + SAMPLE_BYTES - 1 })))
  }
  // A full pass does a little better than the samples.
  return sum / SAMPLES_OF_LARGE_FILE < WORTHWHILE + 0.03
}

/** Takes the same memory whatever the file's size. */
export function compressAsStream(file: SpooledFile, encoding: Encoding): Readable {
  const { size } = file
  const compressor = encoding === 'br' ? createBrotliCompress(brotliOptions(size)) : createGzip(gzipOptions(size))
  // A failure reaches whoever reads the result.
  return pipeline(file.open(), compressor, () => {})
}
