import { randomUUID } from 'node:crypto'
import { type FileHandle, mkdir, open, unlink } from 'node:fs/promises'
import { join } from 'node:path'

const BATCH_BYTES = 512 * 1024
const CHUNK_BYTES = 128 * 1024

/** A temporary file that is unlinked at once, so that a crash can't leave it behind. One writer, any number of readers. */
export class ScratchFile {
  readonly #handle: FileHandle
  /** The end of the file, gathered here so that small writes don't each cost a system call. */
  readonly #batch = Buffer.allocUnsafe(BATCH_BYTES)
  #batched = 0
  #flushed = 0

  private constructor(handle: FileHandle) {
    this.#handle = handle
  }

  static async open(dir: string): Promise<ScratchFile> {
    await mkdir(dir, { recursive: true })
    const path = join(dir, `scratch-${randomUUID()}`)
    const handle = await open(path, 'wx+', 0o600)
    try {
      await unlink(path)
    } catch (error) {
      await handle.close()
      throw error
    }
    return new ScratchFile(handle)
  }

  get size(): number {
    return this.#flushed + this.#batched
  }

  async write(bytes: Uint8Array): Promise<void> {
    for (let done = 0; done < bytes.length; ) {
      if (this.#batched === BATCH_BYTES) await this.#flush()
      const part = bytes.subarray(done, done + BATCH_BYTES - this.#batched)
      this.#batch.set(part, this.#batched)
      this.#batched += part.length
      done += part.length
    }
  }

  /** Discards everything past `size`. The next writes overwrite it. */
  truncate(size: number): void {
    this.#flushed = Math.min(this.#flushed, size)
    this.#batched = size - this.#flushed
  }

  /** Exactly `length` bytes, which must all have been written. */
  async read(position: number, length: number): Promise<Buffer> {
    if (position < 0 || position + length > this.size) throw new RangeError('Read outside the scratch file')
    const bytes = Buffer.allocUnsafe(length)
    const onDisk = Math.min(Math.max(this.#flushed - position, 0), length)
    // Copied before the first wait, during which the writer may reuse the batch.
    if (onDisk < length) this.#batch.copy(bytes, onDisk, position + onDisk - this.#flushed, this.#batched)
    for (let done = 0; done < onDisk; ) {
      const { bytesRead } = await this.#handle.read(bytes, done, onDisk - done, position + done)
      if (bytesRead === 0) throw new Error('The scratch file is shorter than what was written to it')
      done += bytesRead
    }
    return bytes
  }

  async *chunks(position: number, length: number): AsyncGenerator<Buffer> {
    for (let done = 0; done < length; done += CHUNK_BYTES) {
      yield await this.read(position + done, Math.min(CHUNK_BYTES, length - done))
    }
  }

  close(): Promise<void> {
    return this.#handle.close()
  }

  async #flush(): Promise<void> {
    for (let done = 0; done < this.#batched; ) {
      const { bytesWritten } = await this.#handle.write(this.#batch, done, this.#batched - done, this.#flushed + done)
      done += bytesWritten
    }
    this.#flushed += this.#batched
    this.#batched = 0
  }
}
