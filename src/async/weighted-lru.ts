import { LRU } from 'tiny-lru'

/** An LRU map that is bounded by the total weight of its values. The newest always stays, however heavy. */
export class WeightedLru<V> {
  readonly #entries = new LRU<{ value: V; weight: number }>(0)
  #weight = 0

  constructor(
    private readonly maxWeight: number,
    private readonly onEvict?: (value: V, key: string) => void,
  ) {}

  get size(): number {
    return this.#entries.size
  }

  get weight(): number {
    return this.#weight
  }

  get(key: string): V | undefined {
    return this.#entries.get(key)?.value
  }

  /** Like `get`, but does not count as a use. */
  peek(key: string): V | undefined {
    return this.#entries.peek(key)?.value
  }

  keys(): string[] {
    return this.#entries.keys()
  }

  values(): V[] {
    return this.#entries.values().flatMap((entry) => (entry ? [entry.value] : []))
  }

  /** The least recently used come first. */
  *oldestFirst(): Generator<V> {
    for (let item = this.#entries.first; item; item = item.next) yield item.value.value
  }

  set(key: string, value: V, weight = 1): void {
    this.delete(key)
    while (this.#entries.first && this.#weight + weight > this.maxWeight) {
      const { key: oldestKey, value: oldest } = this.#entries.first
      this.delete(oldestKey)
      this.onEvict?.(oldest.value, oldestKey)
    }
    this.#entries.set(key, { value, weight })
    this.#weight += weight
  }

  delete(key: string): void {
    this.#weight -= this.#entries.peek(key)?.weight ?? 0
    this.#entries.delete(key)
  }

  clear(): void {
    this.#entries.clear()
    this.#weight = 0
  }
}
