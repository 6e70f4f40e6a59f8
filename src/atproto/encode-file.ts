import { createHash } from 'node:crypto'
import type { Readable } from 'node:stream'
import { StringDecoder } from 'node:string_decoder'
import { createGzip } from 'node:zlib'
import { cidForRawHash } from '@atproto/lex-data'
import { type Bytes, peek, through } from './byte-streams.ts'
import { isText, typeOf } from './pds-file.ts'

export interface SourceFile {
  /** Without a leading slash, as in `docs/index.html`. */
  readonly path: string
  readonly size: number
  /** Stored gzipped whatever its type. */
  readonly forceGzip?: boolean
  /** Called more than once, and must give the same bytes each time. */
  open(): Readable
}

/** One way in which a file can be stored. */
export interface Form {
  readonly cid: string
  readonly size: number
  readonly encoding?: 'gzip'
  readonly base64?: true
}

const OS_BYTE_OFFSET = 9
const UNIX = 3
/** What zlib writes there on macOS, Windows and DOS, and what others write for "unknown". */
const OTHER_OS_BYTES = [19, 10, 0, 255]
const BLOCK_BYTES = 1024 ** 2
const RAW_AUDIO = /^audio\/(x-)?(wave?|aiff)$/

/**
 * Text is always gzipped and flagged, since readers guess at unflagged text. So is an empty file, which some PDSes
 * refuse.
 */
function isGzipped({ path, size, forceGzip = false }: SourceFile): boolean {
  const type = typeOf(path)
  return forceGzip || size === 0 || isText(type) || RAW_AUDIO.test(type)
}

/** The bytes to upload for a file. They are the same on every platform. */
export async function* encodeFile(file: SourceFile): AsyncGenerator<Uint8Array> {
  if (!isGzipped(file)) return yield* file.open()
  const [, gzip] = await peek(through(inBlocks(file.open()), createGzip({ level: 9 })), OS_BYTE_OFFSET + 1)
  let first = true
  for await (const chunk of gzip) {
    yield first ? withOsByte(chunk, UNIX) : chunk
    first = false
  }
}

/** The form that `encodeFile` gives, then those in which another client may already have uploaded the same file. */
export async function formsOf(file: SourceFile): Promise<[Form, ...Form[]]> {
  const gzipped = isGzipped(file)
  const own = new Digest({})
  const others = (gzipped ? [UNIX, ...OTHER_OS_BYTES] : []).flatMap((osByte) => [
    new Digest({ osByte }),
    new Digest({ osByte, base64: true }),
  ])
  for await (const chunk of encodeFile(file)) for (const digest of [own, ...others]) digest.update(chunk)
  const encoding = gzipped ? 'gzip' : undefined
  return [{ ...own.finish(), encoding }, ...others.map((digest) => ({ ...digest.finish(), encoding }) as const)]
}

class Digest {
  readonly #hash = createHash('sha256')
  readonly #base64: StringDecoder | undefined
  #osByte: number | undefined
  #size = 0

  constructor({ osByte, base64 }: { osByte?: number; base64?: true }) {
    this.#osByte = osByte
    this.#base64 = base64 && new StringDecoder('base64')
  }

  update(chunk: Uint8Array): void {
    const bytes = this.#osByte === undefined ? chunk : withOsByte(chunk, this.#osByte)
    this.#osByte = undefined
    this.#add(this.#base64?.write(bytes) ?? bytes)
  }

  finish(): Form {
    this.#add(this.#base64?.end() ?? '')
    return { cid: cidForRawHash(this.#hash.digest()).toString(), size: this.#size, base64: this.#base64 && true }
  }

  #add(bytes: Uint8Array | string): void {
    this.#hash.update(bytes)
    this.#size += bytes.length
  }
}

function withOsByte(head: Uint8Array, osByte: number): Buffer {
  return Buffer.from(head).fill(osByte, OS_BYTE_OFFSET, OS_BYTE_OFFSET + 1)
}

/** Deflate's output can depend on the size of its input chunks, so they are made uniform. */
async function* inBlocks(source: Bytes): AsyncGenerator<Buffer> {
  let held: Uint8Array[] = []
  let size = 0
  for await (const chunk of source) {
    held.push(chunk)
    size += chunk.length
    if (size < BLOCK_BYTES) continue
    let rest = Buffer.concat(held)
    for (; rest.length >= BLOCK_BYTES; rest = rest.subarray(BLOCK_BYTES)) yield rest.subarray(0, BLOCK_BYTES)
    held = [rest]
    size = rest.length
  }
  yield Buffer.concat(held)
}
