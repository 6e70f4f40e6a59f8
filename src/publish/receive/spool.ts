import { createHash } from 'node:crypto'
import { Readable } from 'node:stream'
import { type Signature, SignatureCheck } from '../../site/signature.ts'
import { ScratchFile } from './scratch-file.ts'
import { TextCheck } from '../files/text-check.ts'

/** The content of one file. It can be read any number of times, also at once, until its spool closes. */
export interface Piece {
  /** SHA-256, in hex. */
  readonly hash: string
  readonly size: number
  /** `utf8` is valid UTF-8 with no NUL. */
  readonly text: 'utf8' | 'other'
  readonly signature: Signature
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

  get size(): number {
    return this.#file.size
  }

  /** Calls take turns. A source that throws fails its own call only. */
  append(source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<Piece> {
    const piece = this.#queue.then(() => this.#write(source))
    this.#queue = piece.catch(() => {})
    return piece
  }

  /** Gives up the piece that was appended last, so that its room is used again. */
  dropLast({ size }: Piece): void {
    this.#file.truncate(this.#file.size - size)
  }

  close(): Promise<void> {
    return this.#file.close()
  }

  async #write(source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<Piece> {
    const offset = this.#file.size
    const hash = createHash('sha256')
    const text = new TextCheck()
    const signature = new SignatureCheck()
    for await (const chunk of source) {
      hash.update(chunk)
      text.update(chunk)
      signature.update(chunk)
      await this.#file.write(chunk)
    }
    const content = { hash: hash.digest('hex'), size: this.#file.size - offset }
    return pieceOf(this.#file, offset, { ...content, text: text.verdict, signature: signature.verdict })
  }
}

/** Runs `work` with a new spool in `dir`, and closes it afterwards. */
export async function withSpool<T>(dir: string, work: (spool: Spool) => Promise<T>): Promise<T> {
  const spool = await Spool.open(dir)
  try {
    return await work(spool)
  } finally {
    await spool.close()
  }
}

function pieceOf(file: ScratchFile, offset: number, facts: Omit<Piece, 'bytes' | 'open'>): Piece {
  return {
    ...facts,
    bytes: () => file.read(offset, facts.size),
    open: ({ start, end } = { start: 0, end: facts.size - 1 }) =>
      Readable.from(file.chunks(offset + start, Math.min(end + 1, facts.size) - start), { objectMode: false }),
  }
}
