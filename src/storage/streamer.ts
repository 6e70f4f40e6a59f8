import type { Readable } from 'node:stream'
import pLimit from 'p-limit'
import { untilAborted } from '../async/timeouts.ts'
import { startStream } from './block-stream.ts'
import { lengthOf } from './body.ts'
import type { ColdTier } from './cold-tier.ts'
import { Download } from './download.ts'
import { DiskFailure, WrongBytes } from './errors.ts'
import { SharedTasks } from './shared-tasks.ts'
import type { ByteRange, ObjectRef, ReadOptions } from './types.ts'
import { BLOCK_BYTES } from './warm-file.ts'
import type { WarmLease } from './warm-lease.ts'
import type { WarmTier } from './warm-tier.ts'

/** How much of a download a range will wait for. One that starts further ahead goes to the cold tier. */
const NEAR_BYTES = 8 * 1024 * 1024
const MAX_BACKGROUND_DOWNLOADS = 4
/** Each is hashed on the event loop as it arrives, so a thousand at once would hold up every other request. */
const BLOCK_READS_AT_ONCE = 32

type Source = 'warm' | 'cold'

interface Request {
  ref: ObjectRef
  /** Undefined for the whole object. */
  range: ByteRange | undefined
}

interface Dependencies {
  cold: ColdTier
  warm: WarmTier | undefined
  mayBeWarm(ref: ObjectRef): boolean
  onServed(tier: Source, bytes: number): void
  onError(error: unknown): void
}

/** Serves objects too large to hold in memory: from a warm file, behind a download, or straight from cold. */
export class Streamer {
  readonly #deps: Dependencies
  readonly #downloads = new SharedTasks<Download>()
  readonly #background = new Set<string>()
  readonly #limitReads = pLimit(BLOCK_READS_AT_ONCE)
  #closed = false

  constructor(deps: Dependencies) {
    this.#deps = deps
  }

  async read(ref: ObjectRef, { range, signal }: ReadOptions): Promise<{ tier: Source; body: Readable }> {
    const request = { ref, range }
    const start = async (
      tier: Source,
      produce: (signal: AbortSignal) => AsyncGenerator<Buffer>,
    ): Promise<{ tier: Source; body: Readable }> => ({
      tier,
      body: await startStream((stop) => this.#account(request, tier, produce(stop)), signal),
    })

    const file = this.#deps.warm?.lease(ref)
    const warm = file && (await start('warm', (stop) => this.#fromFile(request, file, stop)).catch(ignoreDiskFailure))
    if (warm) return warm

    const near = (range?.start ?? 0) <= (this.#downloads.get(ref)?.readableBytes ?? 0) + NEAR_BYTES
    const joined = near ? this.#join(ref) : undefined
    const followed =
      joined && (await start('cold', (stop) => this.#follow(request, joined, stop)).catch(ignoreDiskFailure))
    return followed ?? start('cold', (stop) => this.#deps.cold.blocks(ref, range, stop))
  }

  /** Brings an object into the warm tier, if it may be there and fits. */
  async download(ref: ObjectRef, signal?: AbortSignal): Promise<void> {
    const joined = this.#deps.warm?.has(ref) ? undefined : this.#join(ref)
    if (joined) await untilAborted(joined.task.done, signal).catch(ignoreDiskFailure).finally(joined.leave)
  }

  cancel(prefix: string): Promise<void> {
    return this.#downloads.cancel(prefix)
  }

  close(): Promise<void> {
    this.#closed = true
    return this.cancel('')
  }

  #join(ref: ObjectRef): { task: Download; leave(): void } | undefined {
    const { cold, warm, mayBeWarm } = this.#deps
    if (this.#closed) return undefined
    const running = this.#downloads.get(ref)
    if (running) return this.#downloads.join(ref, () => running)
    const draft = mayBeWarm(ref) ? warm?.draft(ref) : undefined
    return (
      draft && this.#downloads.join(ref, (stop) => new Download(ref.size, cold.blocks(ref, undefined, stop), draft))
    )
  }

  async *#follow(
    request: Request,
    joined: { task: Download; leave(): void },
    signal: AbortSignal,
  ): AsyncGenerator<Buffer> {
    const { ref, range } = request
    // If the object is small, a range waits until the whole has passed its hash.
    const earliest = range && ref.size <= NEAR_BYTES ? Math.ceil(ref.size / BLOCK_BYTES) - 1 : 0
    const reach = (index: number): Promise<void> => joined.task.reach(Math.max(index, earliest), signal)
    try {
      yield* this.#fromFile(request, joined.task.file.retain(), signal, reach)
    } finally {
      joined.leave()
    }
  }

  /** Throws `DiskFailure` only before the first block. After that, the cold tier takes over. */
  async *#fromFile(
    request: Request,
    file: WarmLease,
    signal: AbortSignal,
    reach?: (index: number) => Promise<void>,
  ): AsyncGenerator<Buffer> {
    const { start, end } = request.range ?? { start: 0, end: request.ref.size - 1 }
    let position = start
    try {
      while (position <= end) {
        const index = Math.floor(position / BLOCK_BYTES)
        const offset = index * BLOCK_BYTES
        await reach?.(index)
        const part = (await this.#limitReads(() => file.block(index))).subarray(position - offset, end + 1 - offset)
        position += part.length
        yield part
      }
    } catch (error) {
      if (!(error instanceof DiskFailure) || position === start) throw error
      if (request.range) yield* this.#deps.cold.blocks(request.ref, { start: position, end }, signal)
      else yield* this.#resumeWhole(request.ref, file, position / BLOCK_BYTES, signal)
    } finally {
      await file.release()
    }
  }

  /** Reads from the start again, because only the whole object can be checked against its hash. */
  async *#resumeWhole(ref: ObjectRef, file: WarmLease, sent: number, signal: AbortSignal): AsyncGenerator<Buffer> {
    let index = 0
    for await (const block of this.#deps.cold.blocks(ref, undefined, signal)) {
      if (index >= sent) yield block
      else if (!(await file.matches(index, block))) throw new WrongBytes(ref.key)
      index++
    }
  }

  async *#account({ ref, range }: Request, tier: Source, blocks: AsyncGenerator<Buffer>): AsyncGenerator<Buffer> {
    let remaining = range ? lengthOf(range) : ref.size
    for await (const block of blocks) {
      this.#deps.onServed(tier, block.length)
      remaining -= block.length
      if (range && remaining === 0 && tier === 'cold') this.#finishInBackground(ref)
      yield block
    }
  }

  /** Players ask for a video only by range, so without this it would never become warm. */
  #finishInBackground(ref: ObjectRef): void {
    if (this.#background.has(ref.key) || this.#background.size >= MAX_BACKGROUND_DOWNLOADS) return
    this.#background.add(ref.key)
    this.download(ref)
      .catch((error) => this.#closed || this.#deps.onError(error))
      .finally(() => this.#background.delete(ref.key))
  }
}

/** The warm tier has reported its failure already, and the caller has another way. */
function ignoreDiskFailure(error: unknown): undefined {
  if (!(error instanceof DiskFailure)) throw error
  return undefined
}
