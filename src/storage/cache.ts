import { hash } from 'node:crypto'
import type { Readable } from 'node:stream'
import { lengthOf } from './body.ts'
import { ColdTier } from './cold-tier.ts'
import { ObjectMissing } from './errors.ts'
import { type HotOptions, HotTier } from './hot-tier.ts'
import { Loader } from './loader.ts'
import { compilePlacement, DEFAULT_PLACEMENT, type Placement, type PlacementRule } from './placement.ts'
import { Streamer } from './streamer.ts'
import type { ByteRange, ColdStore, ObjectRef, ReadOptions, TierName, TierStats } from './types.ts'
import { BLOCK_BYTES } from './warm-file.ts'
import { type WarmOptions, WarmTier } from './warm-tier.ts'

export interface CacheOptions {
  /** Stays the caller's to close. */
  cold: ColdStore
  hot: HotOptions
  warm?: WarmOptions
  /** Defaults to `DEFAULT_PLACEMENT`. An object that no rule matches may be in every tier. */
  placement?: readonly PlacementRule[]
  /** Called for the failures that no caller sees, such as a damaged warm file or a full disk. */
  onError?: (error: unknown) => void
}

export interface ReadResult {
  tier: TierName
  /** A buffer is shared: don't change it. A stream must be read to its end or destroyed. */
  body: Buffer | Readable
}

type Buffered = ReadResult & { body: Buffer }

type Counts = Record<TierName, TierStats>

/** Immutable objects in memory, on disk and in a cold store. A read promotes its object to the faster tiers. */
export class TieredCache {
  readonly #store: ColdStore
  readonly #hot: HotTier
  readonly #warm: WarmTier | undefined
  readonly #cold: ColdTier
  readonly #loader: Loader
  readonly #streamer: Streamer
  readonly #place: (ref: ObjectRef) => Placement
  readonly #counts: Counts

  private constructor(options: CacheOptions, hot: HotTier, warm: WarmTier | undefined, counts: Counts) {
    this.#store = options.cold
    this.#hot = hot
    this.#warm = warm
    this.#cold = new ColdTier(options.cold)
    this.#counts = counts
    this.#place = compilePlacement(options.placement ?? DEFAULT_PLACEMENT)
    const lower = { cold: this.#cold, warm, mayBeWarm: (ref: ObjectRef) => this.#place(ref).warm }
    this.#loader = new Loader(lower)
    this.#streamer = new Streamer({
      ...lower,
      onServed: (tier, bytes) => {
        counts[tier].bytesServed += bytes
      },
      onError: (error) => options.onError?.(error),
    })
  }

  static async open(options: CacheOptions): Promise<TieredCache> {
    const zero = { hits: 0, misses: 0, bytesServed: 0, errors: 0 }
    const counts = { hot: { ...zero }, warm: { ...zero }, cold: { ...zero } }
    const hot = new HotTier(options.hot)
    const onError = (error: unknown): void => {
      counts.warm.errors++
      options.onError?.(error)
    }
    const warm = options.warm && (await WarmTier.open(options.warm, { isHot: (ref) => hot.has(ref), onError }))
    return new TieredCache(options, hot, warm, counts)
  }

  /**
   * The object, if it can be had without waiting: from memory, or a small warm file that was used lately.
   * A hit counts like a read; a miss is left for `read` to count.
   */
  peek(ref: ObjectRef): Buffered | undefined {
    return this.#readSync(ref, undefined)
  }

  /**
   * Undefined when the cold store lacks the object; throws `StorageUnavailable` when it can't say.
   * Simultaneous misses share one cold read. A stream of a whole object fails before its last bytes if the hash
   * is wrong. Destroying the stream, or aborting, frees its socket and its file.
   */
  async read(ref: ObjectRef, options: ReadOptions = {}): Promise<ReadResult | undefined> {
    const { signal } = options
    const range = options.range && partOf(ref, options.range)
    signal?.throwIfAborted()
    const held = this.#readSync(ref, range)
    if (held) return held
    this.#counts.hot.misses++
    try {
      const mayBeHot = this.#mayBeHot(ref)
      if (ref.size <= BLOCK_BYTES || (mayBeHot && this.#loader.hasRoomFor(ref))) {
        const { tier, body } = await this.#loader.load(ref, signal)
        if (mayBeHot) this.#hot.offer(ref, body)
        return this.#serve(tier, body, range)
      }
      const streamed = await this.#streamer.read(ref, { range, signal })
      this.#countHit(streamed.tier)
      return streamed
    } catch (error) {
      if (this.#warm && !signal?.aborted) this.#counts.warm.misses++
      if (!(error instanceof ObjectMissing)) throw error
      this.#counts.cold.misses++
      return undefined
    }
  }

  /** The fastest tier that holds the object, or `cold` when it is not cached. Counts nothing. */
  tierOf(ref: ObjectRef): TierName {
    if (this.#hot.has(ref)) return 'hot'
    return this.#warm?.has(ref) ? 'warm' : 'cold'
  }

  /** Brings an object as near to `tier` as its placement and size allow. A missing object is skipped. */
  async prefetch(ref: ObjectRef, tier: 'hot' | 'warm', signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted()
    try {
      if (tier === 'hot' && this.#mayBeHot(ref)) {
        if (!this.#hot.has(ref)) this.#hot.insert(ref, (await this.#loader.load(ref, signal)).body)
      } else if (this.#warm && !this.#warm.has(ref) && this.#place(ref).warm) {
        await (ref.size <= BLOCK_BYTES ? this.#loader.load(ref, signal) : this.#streamer.download(ref, signal))
      }
    } catch (error) {
      if (!(error instanceof ObjectMissing)) throw error
    }
  }

  /** Stores bytes in the cold tier, durably. They are cached when they are first read. */
  async put(key: string, bytes: Buffer, name?: string): Promise<ObjectRef> {
    const ref = { key, size: bytes.length, sha256: hash('sha256', bytes), ...(name === undefined ? {} : { name }) }
    await this.#store.put(key, bytes)
    return ref
  }

  /** Deletes from every tier the objects whose key starts with `prefix`, and says how many the cold tier had. */
  async deletePrefix(prefix: string): Promise<number> {
    // From the bottom up, so that a read in between can't promote what was just deleted.
    const count = await this.#store.deletePrefix(prefix)
    await this.#cancel(prefix)
    await this.#warm?.deletePrefix(prefix)
    await this.#cancel(prefix)
    for (const { key } of this.#hot.refs()) if (key.startsWith(prefix)) this.#hot.delete(key)
    return count
  }

  /** Fills free memory with up to `limit` warm objects, those that were hot before first. Says how many. */
  async bootstrapHot(limit: number): Promise<number> {
    const fits = (size: number): boolean => this.#hot.accepts(size) && this.#hot.hasRoomFor(size)
    let count = 0
    for await (const ref of this.#warm?.mostPopularFirst(fits) ?? []) {
      if (count >= limit) break
      const body = this.#mayBeHot(ref) && !this.#hot.has(ref) && (await this.#warm?.read(ref))
      if (!body) continue
      this.#hot.insert(ref, body)
      count++
    }
    return count
  }

  stats(): Record<TierName, TierStats> {
    const { hot, warm, cold } = this.#counts
    return {
      hot: { ...hot, ...this.#hot.usage() },
      warm: { ...warm, items: 0, bytes: 0, evictions: 0, ...this.#warm?.usage() },
      cold: { ...cold, ...this.#cold.counts },
    }
  }

  /** Stops the transfers into the cache, and notes what is hot for the next `bootstrapHot`. */
  async close(): Promise<void> {
    await Promise.all([this.#loader.cancel(''), this.#streamer.close()])
    await this.#warm?.close(this.#hot.refs())
  }

  async #cancel(prefix: string): Promise<void> {
    await Promise.all([this.#loader.cancel(prefix), this.#streamer.cancel(prefix)])
  }

  #mayBeHot(ref: ObjectRef): boolean {
    return this.#hot.accepts(ref.size) && this.#place(ref).hot
  }

  #readSync(ref: ObjectRef, range: ByteRange | undefined): Buffered | undefined {
    const hot = this.#hot.get(ref)
    if (hot) return this.#serve('hot', hot, range)
    const warm = this.#warm?.readRecent(ref)
    if (!warm) return undefined
    this.#counts.hot.misses++
    if (this.#mayBeHot(ref)) this.#hot.offer(ref, warm)
    return this.#serve('warm', warm, range)
  }

  #serve(tier: TierName, whole: Buffer, range: ByteRange | undefined): Buffered {
    const body = range ? whole.subarray(range.start, range.end + 1) : whole
    this.#countHit(tier)
    this.#counts[tier].bytesServed += body.length
    return { tier, body }
  }

  #countHit(tier: TierName): void {
    this.#counts[tier].hits++
    if (tier === 'cold' && this.#warm) this.#counts.warm.misses++
  }
}

/** Undefined when the range is all of the object, which can then be checked against its hash. */
function partOf(ref: ObjectRef, range: ByteRange): ByteRange | undefined {
  const { start, end } = range
  if (start === 0 && lengthOf(range) === ref.size) return undefined
  if (Number.isInteger(start) && Number.isInteger(end) && start >= 0 && start <= end && end < ref.size) return range
  throw new RangeError(`Bytes ${start}-${end} are not within the ${ref.size} bytes of ${ref.key}`)
}
