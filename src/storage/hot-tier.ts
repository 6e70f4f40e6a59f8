import { WeightedLru } from '../async/weighted-lru.ts'
import { FrequencySketch, MAX_FREQUENCY } from './frequency.ts'
import type { ObjectRef } from './types.ts'

export interface HotOptions {
  maxBytes: number
  maxCount: number
  /** Counted from when an object enters memory. */
  ttlMs?: number
}

const WINDOW_SHARE = 0.05
const OBJECT_SHARE = 1 / 8
const MAX_OBJECT_BYTES = 4 * 1024 * 1024

interface Entry {
  ref: ObjectRef
  bytes: Buffer
  hash: number
  expiresAt: number
}

/** An LRU that is bounded by bytes and by count. It evicts nothing itself: the tier decides what goes. */
class Segment extends WeightedLru<Entry> {
  constructor(
    readonly maxBytes: number,
    readonly maxCount: number,
  ) {
    super(Number.POSITIVE_INFINITY)
  }

  add(entry: Entry): void {
    this.set(entry.ref.key, entry, entry.bytes.length)
  }

  /** The least recent entries that must go for `entry` to fit. Undefined if it never would. */
  displacedBy(entry: Entry): Entry[] | undefined {
    if (entry.bytes.length > this.maxBytes || this.maxCount < 1) return undefined
    const displaced: Entry[] = []
    let excess = this.weight + entry.bytes.length - this.maxBytes
    for (const oldest of this.oldestFirst()) {
      if (excess <= 0 && this.size - displaced.length < this.maxCount) break
      displaced.push(oldest)
      excess -= oldest.bytes.length
    }
    return displaced
  }
}

/**
 * Objects in memory, admitted by frequency (W-TinyLFU). A newcomer waits in a small window, and moves on to
 * the main segment only if it is asked for more often than what it would push out. So a crawler, which asks
 * for everything once, churns the window and nothing else.
 */
export class HotTier {
  readonly #window: Segment
  readonly #main: Segment
  readonly #sketch: FrequencySketch
  readonly #ttlMs: number
  readonly #maxObjectBytes: number
  #evictions = 0

  constructor({ maxBytes, maxCount, ttlMs = 0 }: HotOptions) {
    this.#window = new Segment(Math.floor(maxBytes * WINDOW_SHARE), Math.floor(maxCount * WINDOW_SHARE))
    this.#main = new Segment(maxBytes - this.#window.maxBytes, maxCount - this.#window.maxCount)
    this.#sketch = new FrequencySketch(Math.min(maxCount, maxBytes / 4096))
    this.#ttlMs = ttlMs
    this.#maxObjectBytes = maxBytes > 0 && maxCount > 0 ? Math.min(maxBytes * OBJECT_SHARE, MAX_OBJECT_BYTES) : -1
  }

  /** Whether an object of this size is within its fair share. */
  accepts(size: number): boolean {
    return size <= this.#maxObjectBytes
  }

  get(ref: ObjectRef): Buffer | undefined {
    const entry = this.#main.get(ref.key) ?? this.#window.get(ref.key)
    if (!entry || !this.#isValidFor(entry, ref)) return undefined
    this.#sketch.record(entry.hash)
    return entry.bytes
  }

  has(ref: ObjectRef): boolean {
    const entry = this.#main.peek(ref.key) ?? this.#window.peek(ref.key)
    return entry !== undefined && this.#isValidFor(entry, ref)
  }

  /** Counts a request that missed, and keeps the object if it earns a place. */
  offer(ref: ObjectRef, bytes: Buffer): void {
    this.#sketch.record(hashOf(ref))
    if (this.has(ref)) return
    const entry = this.#replace(ref, bytes)
    const displaced = this.#window.displacedBy(entry)
    if (displaced) {
      for (const candidate of displaced) {
        this.#window.delete(candidate.ref.key)
        this.#admitIfPopular(candidate)
      }
      this.#window.add(entry)
    } else {
      this.#admitIfPopular(entry)
    }
  }

  /** Keeps an object whatever its frequency, because it is expected to become popular. */
  insert(ref: ObjectRef, bytes: Buffer): void {
    const entry = this.#replace(ref, bytes)
    const displaced = this.#main.displacedBy(entry)
    if (displaced) this.#admit(entry, displaced)
  }

  /** Whether `insert` would push nothing out. */
  hasRoomFor(size: number): boolean {
    return this.#main.weight + size <= this.#main.maxBytes && this.#main.size < this.#main.maxCount
  }

  delete(key: string): void {
    this.#window.delete(key)
    this.#main.delete(key)
  }

  /** Every object held, the most popular last. */
  refs(): ObjectRef[] {
    return [...this.#window.values(), ...this.#main.values()]
      .sort((a, b) => this.#frequencyOf(a) - this.#frequencyOf(b))
      .map((entry) => entry.ref)
  }

  usage(): { items: number; bytes: number; evictions: number } {
    return {
      items: this.#window.size + this.#main.size,
      bytes: this.#window.weight + this.#main.weight,
      evictions: this.#evictions,
    }
  }

  #isValidFor(entry: Entry, ref: ObjectRef): boolean {
    return entry.ref.sha256 === ref.sha256 && !this.#expired(entry)
  }

  #expired(entry: Entry): boolean {
    return this.#ttlMs > 0 && entry.expiresAt <= Date.now()
  }

  #frequencyOf(entry: Entry): number {
    return this.#expired(entry) ? 0 : this.#sketch.estimate(entry.hash)
  }

  #replace(ref: ObjectRef, bytes: Buffer): Entry {
    this.delete(ref.key)
    return { ref, bytes, hash: hashOf(ref), expiresAt: Date.now() + this.#ttlMs }
  }

  #admitIfPopular(candidate: Entry): void {
    const displaced = this.#main.displacedBy(candidate)
    const frequency = this.#frequencyOf(candidate)
    const cost = displaced?.reduce((sum, entry) => sum + this.#frequencyOf(entry), 0) ?? 0
    // Counts are capped, so a candidate at the cap always wins. Otherwise once-popular objects would never leave.
    if (displaced && (frequency > cost || cost === 0 || frequency === MAX_FREQUENCY)) this.#admit(candidate, displaced)
    else this.#evictions++
  }

  #admit(entry: Entry, displaced: Entry[]): void {
    for (const victim of displaced) this.#main.delete(victim.ref.key)
    this.#evictions += displaced.length
    this.#main.add(entry)
  }
}

const hashOf = (ref: ObjectRef): number => Number.parseInt(ref.sha256.slice(0, 7), 16)
