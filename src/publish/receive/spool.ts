import { createHash } from 'node:crypto'
import { Readable } from 'node:stream'
import { type Signature, SignatureCheck } from '../../site/signature.ts'
import { TextCheck } from '../files/text-check.ts'
import { ScratchFile } from './scratch-file.ts'

/** The content of one file. It can be read any number of times, also at once, until its spool closes. */
export interface SpooledFile {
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

/** Holds the files of one deploy between their arrival and the store, all in one scratch file. */
export class Spool {
  readonly #scratch: ScratchFile
  #queue: Promise<unknown> = Promise.resolve()

  private constructor(scratch: ScratchFile) {
    this.#scratch = scratch
  }

  static async open(dir: string): Promise<Spool> {
    return new Spool(await ScratchFile.open(dir))
  }

  get size(): number {
    return this.#scratch.size
  }

  /** Calls run one after another. A source that throws fails its own call only. */
  append(source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<SpooledFile> {
    const file = this.#queue.then(() => this.#write(source))
    this.#queue = file.catch(() => {})
    return file
  }

  /** Discards the file that was appended last, so that its space is used again. */
  dropLast({ size }: SpooledFile): void {
    this.#scratch.truncate(this.#scratch.size - size)
  }

  close(): Promise<void> {
    return this.#scratch.close()
  }

  async #write(source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<SpooledFile> {
    const offset = this.#scratch.size
    const hash = createHash('sha256')
    const text = new TextCheck()
    const signature = new SignatureCheck()
    for await (const chunk of source) {
      hash.update(chunk)
      text.update(chunk)
      signature.update(chunk)
      await this.#scratch.write(chunk)
    }
    const content = { hash: hash.digest('hex'), size: this.#scratch.size - offset }
    return spooledFileAt(this.#scratch, offset, { ...content, text: text.result, signature: signature.result })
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

function spooledFileAt(scratch: ScratchFile, offset: number, info: Omit<SpooledFile, 'bytes' | 'open'>): SpooledFile {
  return {
    ...info,
    bytes: () => scratch.read(offset, info.size),
    open: ({ start, end } = { start: 0, end: info.size - 1 }) =>
      Readable.from(scratch.chunks(offset + start, Math.min(end + 1, info.size) - start), { objectMode: false }),
  }
}
