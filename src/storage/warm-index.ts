import { type LRU, lru } from 'tiny-lru'
import type { ObjectRef } from './types.ts'

/** What leaves a full warm tier first: the least recently used, the oldest, or the largest. */
export type EvictionPolicy = 'lru' | 'fifo' | 'size'

export interface WarmEntry {
  id: string
  /** Of the object. */
  size: number
  /** Of its file, in whole disk blocks. */
  footprint: number
  /** Transfers in flight. While there is one, the entry is not evicted. */
  pins: number
  /** When this process last read or wrote the file; 0 if it hasn't. */
  usedAt: number
  /** Unknown for a file found at start, until it is used. */
  ref?: ObjectRef
}

/** Sizes within about 9% of each other share a queue, so finding the largest needs no sorting. */
const SIZE_CLASSES_PER_DOUBLING = 8

/** The warm tier's bookkeeping: what it holds, how much that weighs, and what goes next. It does no I/O. */
export class WarmIndex {
  readonly #entries = new Map<string, WarmEntry>()
  readonly #queues: (LRU<WarmEntry> | undefined)[] = []
  #maxBytes: number
  readonly #policy: EvictionPolicy
  readonly #isHot: (ref: ObjectRef) => boolean
  #idleBytes = 0
  #pinnedBytes = 0
  #evictions = 0

  constructor(maxBytes: number, policy: EvictionPolicy, isHot: (ref: ObjectRef) => boolean) {
    this.#maxBytes = maxBytes
    this.#policy = policy
    this.#isHot = isHot
  }

  /** Takes effect at the next `evict`. */
  resize(maxBytes: number): void {
    this.#maxBytes = maxBytes
  }

  get(id: string): WarmEntry | undefined {
    return this.#entries.get(id)
  }

  add(entry: WarmEntry): void {
    const previous = this.#entries.get(entry.id)
    if (previous) this.remove(previous)
    this.#entries.set(entry.id, entry)
    this.#queueOf(entry).set(entry.id, entry)
    if (entry.pins === 0) this.#idleBytes += entry.footprint
  }

  /** False if the entry had already gone. A pinned one counts until unpinned, as its open file still takes room. */
  remove(entry: WarmEntry): boolean {
    if (!this.#contains(entry)) return false
    this.#entries.delete(entry.id)
    this.#queueOf(entry).delete(entry.id)
    if (entry.pins === 0) this.#idleBytes -= entry.footprint
    return true
  }

  touch(entry: WarmEntry): void {
    if (this.#policy !== 'fifo') this.#queueOf(entry).get(entry.id)
  }

  /** Pinning an entry before it is added reserves its room. */
  pin(entry: WarmEntry): void {
    if (entry.pins++ > 0) return
    this.#pinnedBytes += entry.footprint
    if (this.#contains(entry)) this.#idleBytes -= entry.footprint
  }

  unpin(entry: WarmEntry): void {
    if (--entry.pins > 0) return
    this.#pinnedBytes -= entry.footprint
    if (this.#contains(entry)) this.#idleBytes += entry.footprint
  }

  /** One object may take half of the tier, and can't have the room of transfers in flight. */
  canFit(footprint: number): boolean {
    return footprint <= this.#maxBytes / 2 && this.#pinnedBytes + footprint <= this.#maxBytes
  }

  /** Removes entries until the tier is within its bound and at least `bytes` are freed, and gives them. */
  evict(bytes = 0): WarmEntry[] {
    const target = Math.min(this.#maxBytes - this.#pinnedBytes, this.#idleBytes - bytes)
    const victims: WarmEntry[] = []
    const spared: WarmEntry[] = []
    for (const entry of this.inEvictionOrder()) {
      if (this.#idleBytes <= target) break
      if (entry.pins > 0) continue
      // An object in memory is in use, though its file is never read.
      if (this.#policy === 'lru' && entry.ref && this.#isHot(entry.ref)) spared.push(entry)
      else if (this.remove(entry)) victims.push(entry)
    }
    for (const entry of spared) {
      if (this.#idleBytes <= target) this.touch(entry)
      else if (this.remove(entry)) victims.push(entry)
    }
    this.#evictions += victims.length
    return victims
  }

  /** The entry just given may be removed before the next is asked for. */
  *inEvictionOrder(): Generator<WarmEntry> {
    for (let rank = this.#queues.length - 1; rank >= 0; rank--) {
      for (let item = this.#queues[rank]?.first; item; ) {
        const { value, next } = item
        yield value
        item = next
      }
    }
  }

  usage(): { items: number; bytes: number; evictions: number } {
    return { items: this.#entries.size, bytes: this.#idleBytes + this.#pinnedBytes, evictions: this.#evictions }
  }

  #contains(entry: WarmEntry): boolean {
    return this.#entries.get(entry.id) === entry
  }

  #queueOf(entry: WarmEntry): LRU<WarmEntry> {
    const rank = this.#policy === 'size' ? Math.floor(Math.log2(entry.size + 1) * SIZE_CLASSES_PER_DOUBLING) : 0
    this.#queues[rank] ??= lru(0)
    return this.#queues[rank]
  }
}
