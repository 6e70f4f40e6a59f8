import { type LRU, lru } from 'tiny-lru'

const MAX_ENTRIES = 10_000
const FOUND_MS = 5 * 60_000
const MISSING_MS = 30_000

interface Entry<T> {
  readonly value: Promise<T | null>
  expires: number
}

/** Remembers answers, misses briefly and failures not at all. Callers that ask at once share one lookup. */
export class LookupCache<T> {
  readonly #entries: LRU<Entry<T>> = lru(MAX_ENTRIES)

  constructor(private readonly lookUp: (key: string) => Promise<T | null>) {}

  get(key: string, fresh = false): Promise<T | null> {
    const known = this.#entries.get(key)
    if (known && !fresh && known.expires > Date.now()) return known.value

    const entry = { value: this.lookUp(key), expires: Number.POSITIVE_INFINITY }
    this.#entries.set(key, entry)
    entry.value.then(
      (value) => {
        entry.expires = Date.now() + (value === null ? MISSING_MS : FOUND_MS)
      },
      () => {
        entry.expires = 0
      },
    )
    return entry.value
  }

  forget(key: string): void {
    this.#entries.delete(key)
  }
}
