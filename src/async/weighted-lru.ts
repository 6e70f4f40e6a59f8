import { LRU } from 'tiny-lru'

/** An LRU map that is bounded by the total weight of its values. The newest always stays, however heavy. */
export class WeightedLru<V> {
  readonly #entries = new LRU<{ value: V; weight: number }>(0)
  #weight = 0

  constructor(
    private readonly maxWeight: number,
    private readonly onEvict?: (value: V, key: string) => void,
  ) {}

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

  set(key: string, value: V, weight = 1): void {
    this.delete(key)
    for (
      let oldest = this.#entries.first;
      oldest && this.#weight + weight > this.maxWeight;
      oldest = this.#entries.first
    ) {
      const evicted = { key: oldest.key, value: oldest.value.value }
      this.delete(evicted.key)
      this.onEvict?.(evicted.value, evicted.key)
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
