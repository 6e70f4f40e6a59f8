import { isUtf8 } from 'node:buffer'
import { createHash } from 'node:crypto'
import { Readable } from 'node:stream'
import { ScratchFile } from './scratch-file.ts'

/** The content of one file. It can be read any number of times, also at once, until its spool closes. */
export interface Piece {
  /** SHA-256, in hex. */
  readonly hash: string
  readonly size: number
  /** `utf8` is valid UTF-8 with no NUL. */
  readonly text: 'utf8' | 'other'
  bytes(): Promise<Buffer>
  /** `end` is inclusive. Destroying the stream affects no other reader. */
  open(range?: { start: number; end: number }): Readable
}

/** Holds the files of one deploy between their arrival and the store, all in one nameless file. */
export class Spool {
  readonly #file: ScratchFile
  #queue: Promise<unknown> = Promise.resolve()

  private constructor(file: ScratchFile) {
    this.#file = file
  }

  static async open(dir: string): Promise<Spool> {
    return new Spool(await ScratchFile.open(dir))
  }

  /** Calls take turns. A source that throws fails its own call only. */
  append(source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<Piece> {
    const piece = this.#queue.then(() => this.#write(source))
    this.#queue = piece.catch(() => {})
    return piece
  }

  close(): Promise<void> {
    return this.#file.close()
  }

  async #write(source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<Piece> {
    const offset = this.#file.size
    const hash = createHash('sha256')
    const text = new TextCheck()
    for await (const chunk of source) {
      hash.update(chunk)
      text.update(chunk)
      await this.#file.write(chunk)
    }
    return pieceOf(this.#file, offset, { hash: hash.digest('hex'), size: this.#file.size - offset, text: text.verdict })
  }
}

function pieceOf(file: ScratchFile, offset: number, facts: Pick<Piece, 'hash' | 'size' | 'text'>): Piece {
  return {
    ...facts,
    bytes: () => file.read(offset, facts.size),
    open: ({ start, end } = { start: 0, end: facts.size - 1 }) =>
      Readable.from(file.chunks(offset + start, Math.min(end + 1, facts.size) - start), { objectMode: false }),
  }
}

class TextCheck {
  #valid = true
  /** The start of a character that the next chunk has to finish. */
  #carried: Uint8Array = new Uint8Array()

  update(chunk: Uint8Array): void {
    if (!this.#valid) return
    const bytes =
      this.#carried.length > 0
        ? Buffer.concat([this.#carried, chunk])
        : Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length)
    const whole = bytes.length - unfinishedLength(bytes)
    this.#valid = !bytes.includes(0) && isUtf8(bytes.subarray(0, whole))
    this.#carried = Uint8Array.from(bytes.subarray(whole))
  }

  get verdict(): Piece['text'] {
    return this.#valid && this.#carried.length === 0 ? 'utf8' : 'other'
  }
}

/** How many bytes at the end belong to a character that needs more. */
function unfinishedLength(bytes: Buffer): number {
  for (let length = 1; length <= Math.min(3, bytes.length); length++) {
    // The leading ones of a character's first byte tell its length; the bytes that follow have just one.
    const leadingOnes = Math.clz32(~bytes.readUInt8(bytes.length - length) << 24)
    if (leadingOnes !== 1) return leadingOnes > length ? length : 0
  }
  return 0
}
