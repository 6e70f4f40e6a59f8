import { untilAborted } from '../async/timeouts.ts'
import { BLOCK_BYTES } from './warm-file.ts'
import type { WarmLease } from './warm-lease.ts'

/** Copies a large object into a warm file at the cold tier's pace, while readers follow at their own. */
export class Download {
  readonly file: WarmLease
  readonly done: Promise<void>
  over = false
  #readableBytes = 0
  #failure: { error: unknown } | undefined
  #progress: Promise<void> | undefined
  #wake = (): void => {}

  constructor(size: number, blocks: AsyncIterable<Buffer>, file: WarmLease) {
    this.file = file
    this.done = this.#run(size, blocks)
  }

  get readableBytes(): number {
    return this.#readableBytes
  }

  /** Waits until a block can be read from the file. The last one waits for the hash of the whole. */
  async reach(index: number, signal: AbortSignal): Promise<void> {
    while (!this.#failure && this.#readableBytes <= index * BLOCK_BYTES) {
      this.#progress ??= new Promise((resolve) => {
        this.#wake = resolve
      })
      await untilAborted(this.#progress, signal)
    }
    if (this.#failure) throw this.#failure.error
  }

  async #run(size: number, blocks: AsyncIterable<Buffer>): Promise<void> {
    try {
      for await (const block of blocks) {
        await this.file.append(block)
        // Committed before anyone has the last byte, so that the next request finds it warm.
        if (this.#readableBytes + block.length === size) await this.file.commit()
        this.#readableBytes += block.length
        this.#wakeReaders()
      }
    } catch (error) {
      this.#failure = { error }
      this.#wakeReaders()
      throw error
    } finally {
      this.over = true
      await this.file.release()
    }
  }

  #wakeReaders(): void {
    this.#progress = undefined
    this.#wake()
  }
}
