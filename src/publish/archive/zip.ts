import { pipeline } from 'node:stream'
import { crc32, createInflateRaw, inflateRawSync } from 'node:zlib'
import yauzl, { type Entry as ZipEntry, type ZipFile } from 'yauzl'
import { Refusal } from '../../site/refusal.ts'
import { quoted } from '../files/file-path.ts'
import { ScratchFile } from '../receive/scratch-file.ts'
import { type Entry, invalid } from './entry.ts'
import { ZipNames } from './zip-names.ts'

const STORED = 0
const DEFLATED = 8
const OTHER_METHODS: Record<number, string> = {
  9: 'Deflate64',
  12: 'bzip2',
  14: 'LZMA',
  93: 'zstd',
  95: 'xz',
  98: 'PPMd',
}
const FILE_TYPE = { mask: 0o170000, folder: 0o040000, symlink: 0o120000 }
const MAX_TARGET_BYTES = 4096
/** Up to here, setting up a stream costs more than inflating on the spot. */
const SMALL_BYTES = 64 * 1024
const WINDOW_BYTES = 256 * 1024

/** The entries of a zip. Its index is at its end, so all of it goes to a scratch file first. */
export async function* zipEntries(source: AsyncIterable<Uint8Array>, tempDir: string): AsyncGenerator<Entry> {
  const file = await ScratchFile.open(tempDir)
  try {
    for await (const chunk of source) await file.write(chunk)
    yield* entriesIn(new Reader(file))
  } finally {
    await file.close()
  }
}

async function* entriesIn(reader: Reader): AsyncGenerator<Entry> {
  const open = (): Promise<ZipFile> =>
    yauzl.fromRandomAccessReaderPromise(reader, reader.file.size, { decodeStrings: false, autoClose: false })
  const names = new ZipNames(async () => (await open()).eachEntry())
  try {
    const zip = await open()
    let packedBytes = 0
    for await (const entry of zip.eachEntry()) {
      const { name, guessedEncoding } = await names.of(entry)
      // Entries that share their bytes would have the same data inflated again and again.
      packedBytes += entry.compressedSize
      if (packedBytes > reader.file.size)
        throw invalid(`The archive is damaged: ${quoted(name)} overlaps other entries`)
      yield { ...(await entryOf(entry, name, contentOf(reader, zip, entry, name))), guessedEncoding }
    }
  } catch (error) {
    throw refusalOf(error, "The archive is cut short or damaged: the zip's index can't be read")
  }
}

async function entryOf(entry: ZipEntry, name: string, content: AsyncIterable<Uint8Array>): Promise<Entry> {
  const { compressionMethod: method, uncompressedSize: size } = entry
  const type = (entry.externalFileAttributes >>> 16) & FILE_TYPE.mask
  if (name.endsWith('/') || (type === FILE_TYPE.folder && size === 0)) return { kind: 'folder', name }
  if (entry.isEncrypted()) throw invalid(`${quoted(name)} is encrypted. Pack the site without a password`)
  if (method !== STORED && method !== DEFLATED) {
    throw invalid(
      `${quoted(name)} is compressed with ${OTHER_METHODS[method] ?? `method ${method}`}. Pack with Deflate, or send a tar.gz`,
    )
  }
  if (type !== FILE_TYPE.symlink) return { kind: 'file', name, size, content }

  if (size > MAX_TARGET_BYTES) throw invalid(`${quoted(name)} is a link past the limit of ${MAX_TARGET_BYTES} bytes`)
  const chunks: Uint8Array[] = []
  for await (const chunk of content) chunks.push(chunk)
  return { kind: 'symlink', name, target: Buffer.concat(chunks).toString() }
}

/** Never yields more than the size in the index, because the limits were checked against that size. */
async function* contentOf(reader: Reader, zip: ZipFile, entry: ZipEntry, name: string): AsyncGenerator<Uint8Array> {
  const damaged = `The archive is damaged at ${quoted(name)}`
  let size = 0
  let checksum = 0
  try {
    const { fileDataStart } = await zip.readLocalFileHeaderPromise(entry, { minimal: true })
    for await (const chunk of await unpack(reader, fileDataStart, entry)) {
      size += chunk.length
      if (size > entry.uncompressedSize) break
      if (chunk.length > 0) checksum = crc32(chunk, checksum)
      yield chunk
    }
  } catch (error) {
    throw refusalOf(error, damaged)
  }
  if (size !== entry.uncompressedSize) throw invalid(`${damaged}: its size is not the one stated`)
  if (checksum !== entry.crc32) throw invalid(`${damaged}: its checksum does not match`)
}

async function unpack(reader: Reader, start: number, entry: ZipEntry): Promise<AsyncIterable<Buffer> | Buffer[]> {
  const { compressedSize, uncompressedSize } = entry
  const stored = entry.compressionMethod === STORED || compressedSize === 0
  if (Math.max(compressedSize, uncompressedSize) <= SMALL_BYTES) {
    const packed = await reader.bytesAt(start, compressedSize)
    return [stored ? packed : inflateRawSync(packed, { maxOutputLength: SMALL_BYTES })]
  }
  const packed = reader.file.chunks(start, compressedSize)
  // A failure reaches the reader through the iterator.
  return stored ? packed : pipeline(packed, createInflateRaw({ chunkSize: SMALL_BYTES }), () => {})
}

/** A failing disk is the server's fault, and stays an error. */
function refusalOf(error: unknown, message: string): unknown {
  return error instanceof Refusal || (error instanceof Error && 'syscall' in error) ? error : invalid(message, error)
}

/** Serves yauzl's many small reads from two windows on the file: one follows the index, the other the data. */
class Reader extends yauzl.RandomAccessReader {
  #windows: { start: number; bytes: Buffer }[] = []

  constructor(readonly file: ScratchFile) {
    super()
  }

  override read(
    into: Buffer,
    offset: number,
    length: number,
    position: number,
    done: (error: Error | null) => void,
  ): void {
    this.bytesAt(position, length).then((bytes) => {
      bytes.copy(into, offset)
      done(null)
    }, done)
  }

  async bytesAt(start: number, length: number): Promise<Buffer> {
    const span = Math.max(length, Math.min(WINDOW_BYTES, this.file.size - start))
    const window = this.#windows.find(
      (held) => held.start <= start && start + length <= held.start + held.bytes.length,
    ) ?? {
      start,
      bytes: await this.file.read(start, span),
    }
    this.#windows = [window, ...this.#windows.filter((held) => held !== window)].slice(0, 2)
    return window.bytes.subarray(start - window.start, start - window.start + length)
  }
}
