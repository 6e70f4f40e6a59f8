import { isUtf8 } from 'node:buffer'
import { extract } from 'tar-stream'
import { pacer } from '../../async/turns.ts'
import { formatBytes } from '../../site/bytes.ts'
import { Refusal } from '../../site/refusal.ts'
import { quoted } from '../files/file-path.ts'
import { type Entry, invalid } from './entry.ts'

/** The parts of tar-stream's header that are used. Its own types for them are inaccurate. */
interface Header {
  readonly name: string
  readonly linkname: string | null
  readonly type: string | null
  readonly size: number
  /** Where the content starts. */
  readonly byteOffset: number
  readonly pax: Record<string, string> | null
}

/** Latin-1 keeps a name's bytes, which may or may not be UTF-8. tar-stream's types don't list its options. */
const PARSER_OPTIONS: object = { filenameEncoding: 'latin1', allowUnknownFormat: true }
const BLOCK_BYTES = 512
const END_MARKER = Buffer.alloc(2 * BLOCK_BYTES)
/** Headers and padding between two entries, or after the last. They compress to nothing, and belong to no file. */
const MAX_GAP_BYTES = 2 * 1024 ** 2
const MAX_PAX_FIELDS = 256
/** The parser handles what it is given in one go. */
const SLICE_BYTES = 16 * 1024

/** The entries of a tar. Ends only if the archive is whole. Throws only `Refusal`. */
export async function* tarEntries(source: AsyncIterable<Uint8Array>, maxOverheadBytes: number): AsyncGenerator<Entry> {
  const parser = extract(PARSER_OPTIONS)
  const meter = new OverheadMeter(maxOverheadBytes)
  let last: string | undefined
  const place = (): string => (last ? `after ${last}` : 'before its first entry')
  // An entry's stream may know only that it was destroyed, and not why.
  let failure: unknown
  feed(parser, meter.slices(source)).catch((error) => {
    failure = error
    parser.destroy(error)
  })
  async function* contentOf(stream: AsyncIterable<unknown>): AsyncGenerator<Uint8Array> {
    try {
      yield* stream as AsyncIterable<Uint8Array>
    } catch {
      throw refusalOf(failure, 'cut short', `at ${last}`)
    }
  }

  try {
    for await (const stream of parser) {
      const header = stream.header as unknown as Header
      const entry = entryOf(header, contentOf(stream))
      meter.expect(header.byteOffset, entry.kind === 'file' ? entry.size : 0)
      last = quoted(entry.name)
      yield entry
      if (entry.kind !== 'file') stream.resume()
    }
  } catch (error) {
    if (error instanceof Refusal && error !== failure) throw error
    const cutShort = error instanceof Error && error.message === 'Unexpected end of data'
    throw refusalOf(failure, cutShort ? 'cut short' : 'damaged', place())
  } finally {
    parser.destroy()
  }
  // The parser accepts a tar that stops between two entries.
  if (!meter.sawEndMarker) throw invalid(`The archive is cut short ${place()}`)
}

async function feed(parser: ReturnType<typeof extract>, slices: AsyncIterable<Uint8Array>): Promise<void> {
  let resume = (): void => {}
  parser.on('drain', () => resume()).on('close', () => resume())
  const pace = pacer()
  for await (const slice of slices) {
    if (parser.destroyed) return
    if (!parser.write(slice)) {
      await new Promise<void>((resolve) => {
        resume = resolve
      })
    }
    await pace()
  }
  parser.end(undefined)
}

/** Limits a tar's headers and padding, and looks for its end marker. */
class OverheadMeter {
  readonly #maxOverheadBytes: number
  #passed = 0
  #contentBytes = 0
  #entryEnd = 0
  #tail: Uint8Array = new Uint8Array()

  constructor(maxOverheadBytes: number) {
    this.#maxOverheadBytes = maxOverheadBytes
  }

  expect(offset: number, size: number): void {
    this.#contentBytes += size
    this.#entryEnd = offset + Math.ceil(size / BLOCK_BYTES) * BLOCK_BYTES
  }

  get sawEndMarker(): boolean {
    return this.#passed - this.#entryEnd >= END_MARKER.length && END_MARKER.equals(this.#tail)
  }

  async *slices(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of source) {
      for (let start = 0; start < chunk.length; ) {
        if (this.#passed - this.#entryEnd > MAX_GAP_BYTES) throw tooMuchOverhead(MAX_GAP_BYTES, 'in one place')
        if (this.#passed - this.#contentBytes > this.#maxOverheadBytes)
          throw tooMuchOverhead(this.#maxOverheadBytes, 'in all')
        const slice = chunk.subarray(start, start + Math.max(SLICE_BYTES, this.#entryEnd - this.#passed))
        start += slice.length
        this.#passed += slice.length
        yield slice
      }
      this.#tail = Buffer.concat([this.#tail, chunk.subarray(-END_MARKER.length)]).subarray(-END_MARKER.length)
    }
  }
}

function tooMuchOverhead(limit: number, where: string): Refusal {
  return new Refusal(
    'PayloadTooLarge',
    `The archive's headers and padding pass the limit of ${formatBytes(limit)} ${where}`,
  )
}

function entryOf({ type, size, pax, ...header }: Header, content: AsyncIterable<Uint8Array>): Entry {
  const paxName = pax?.['GNU.sparse.name'] || pax?.path
  const name = paxName || decodeName(header.name)
  const naming = paxName || isUtf8(Buffer.from(header.name, 'latin1')) ? { name } : { name, guessedEncoding: 'Latin-1' }
  // The parser would wait for ever on such an entry.
  if (!Number.isInteger(size)) throw invalid(`The archive is damaged: the size of ${quoted(name)} is not a number`)
  const fields = Object.keys(pax ?? {})
  if (fields.length > MAX_PAX_FIELDS) {
    throw new Refusal('PayloadTooLarge', `${quoted(name)} is past the limit of ${MAX_PAX_FIELDS} pax fields`)
  }
  if (type === null || fields.some((field) => field.startsWith('GNU.sparse.'))) {
    throw invalid(
      `${quoted(name)} is a sparse file or another special entry. Pack with tar --format=ustar or without --sparse`,
    )
  }
  if (type === 'file' || type === 'contiguous-file') return { kind: 'file', ...naming, size, content }
  if (type === 'directory') return { kind: 'folder', name }
  if (size > 0) throw invalid(`The archive is damaged: ${quoted(name)} is not a file, yet has content`)
  if (type !== 'link' && type !== 'symlink') return { kind: 'special', name }
  const target = pax?.linkpath || decodeName(header.linkname ?? '')
  return { kind: type === 'link' ? 'hardlink' : 'symlink', ...naming, target }
}

function decodeName(latin1: string): string {
  const bytes = Buffer.from(latin1, 'latin1')
  return isUtf8(bytes) ? bytes.toString() : latin1
}

/** When the tar's source has failed, that is the cause, whatever the parser made of it. */
function refusalOf(failure: unknown, finding: string, place: string): Refusal {
  if (failure instanceof Refusal)
    return new Refusal(failure.code, `${failure.message}, ${place}`, { cause: failure.cause })
  return invalid(`The archive is ${finding} ${place}`, failure)
}
