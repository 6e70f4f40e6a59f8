import { within } from '../../async/timeouts.ts'
import { Unavailable } from '../../async/unavailable.ts'
import { WeightedLru } from '../../async/weighted-lru.ts'
import type { Validity } from '../validity.ts'

const MAX_MISSES = 20_000
const LOAD_WAIT_MS = 30_000
const PROBE_WAIT_MS = 6000
const WATCH_MS = 100

export interface CacheEntry<T> {
  /** Null if there is no such thing. */
  readonly value: T | null
  readonly validity: Validity
}

export const cacheEntry = <T>(value: T | null, stale = false): CacheEntry<T> => ({ value, validity: { stale } })

/** A copy of a cache's values that survives a restart. */
export interface SnapshotStore<T> {
  has(key: string): boolean
  /** Never rejects. */
  load(key: string): Promise<T | undefined>
  /** Saves in the background. Null removes the key. */
  save(key: string, value: T | null): void
}

export interface CacheOptions<T> {
  readonly load: (key: string) => Promise<T | null>
  /** Whether the source answered the last time it was tried, and a way to try it now. */
  readonly source: { readonly reachable: boolean; catchUp(): Promise<void> }
  readonly maxWeight: number
  readonly weigh?: (value: T) => number
  readonly snapshots?: SnapshotStore<T>
  /** Whether misses are cached too. True by default. */
  readonly cachesMisses?: boolean
}

interface Load<T> {
  readonly done: Promise<CacheEntry<T>>
  /** Goes stale if the key is invalidated during the load. */
  readonly validity: Validity
}

/**
 * A bounded cache whose entries are valid until `invalidate`. A stale entry is returned only while the source is
 * unreachable. If there is none, or a load fails for another reason, it throws `Unavailable`.
 */
export class ReadThroughCache<T> {
  readonly #found: WeightedLru<CacheEntry<T>>
  /** Separate, so that a flood of made-up names can't evict real ones. */
  readonly #missing = new WeightedLru<CacheEntry<T>>(MAX_MISSES)
  /** The loads under way whose result may still be kept, oldest first. */
  readonly #loading = new Map<string, Load<T>[]>()
  readonly #restoring = new Map<string, Promise<CacheEntry<T> | undefined>>()

  constructor(private readonly options: CacheOptions<T>) {
    // An evicted entry can't be invalidated later, so it goes stale now.
    this.#found = new WeightedLru<CacheEntry<T>>(options.maxWeight, expire)
  }

  async get(key: string): Promise<CacheEntry<T>> {
    const known = this.#found.get(key)
    if (known && !known.validity.stale) return known
    const { source } = this.options
    let cause: unknown
    if (source.reachable) {
      try {
        return this.#missing.get(key) ?? (await this.#whileReachable(this.#load(key)))
      } catch (error) {
        cause = error
      }
    }
    // Only a real outage allows a stale answer, since the site may have gained a password. A full queue or a time-out
    // is not one, so check whether the source responds.
    if (source.reachable) await within(PROBE_WAIT_MS, source.catchUp()).catch(() => {})
    const fallback = source.reachable ? undefined : (this.#found.get(key) ?? (await this.#restore(key)))
    if (!fallback) throw new Unavailable(`${key} can't be looked up`, { cause })
    return fallback
  }

  /** What is in memory, fresh or not. */
  peek(key: string): T | undefined {
    return this.#found.peek(key)?.value ?? undefined
  }

  /** Whether an outage would have a value to fall back on: in memory, in a snapshot, or being loaded. */
  hasFallback(key: string): boolean {
    return this.#found.peek(key) !== undefined || this.#loading.has(key) || (this.options.snapshots?.has(key) ?? false)
  }

  /** Every later `get` loads the key again, unless the source is unavailable. */
  invalidate(key: string): void {
    const known = this.#found.peek(key)
    if (known) expire(known)
    for (const load of this.#loading.get(key) ?? []) expire(load)
    this.#missing.delete(key)
  }

  invalidateAll(): void {
    for (const entry of this.#found.values()) expire(entry)
    this.#missing.clear()
    this.#loading.clear()
  }

  /** Like `invalidate`, but the old value is not kept for an outage either. */
  forget(key: string): void {
    this.invalidate(key)
    this.#found.delete(key)
    this.#loading.delete(key)
    this.#restoring.delete(key)
    this.options.snapshots?.save(key, null)
  }

  /** Waits for a slow load, but not once the source is known to be unreachable. */
  #whileReachable(loading: Promise<CacheEntry<T>>): Promise<CacheEntry<T>> {
    const deadline = Date.now() + LOAD_WAIT_MS
    return new Promise((resolve, reject) => {
      const watch = setInterval(() => {
        if (this.options.source.reachable && Date.now() < deadline) return
        clearInterval(watch)
        reject(new Unavailable('The source does not answer'))
      }, WATCH_MS)
      loading.then(resolve, reject).finally(() => clearInterval(watch))
    })
  }

  #load(key: string): Promise<CacheEntry<T>> {
    const loads = this.#loading.get(key) ?? []
    const latest = loads.at(-1)
    if (latest && !latest.validity.stale) return latest.done
    const validity = { stale: false }
    const done = this.options.load(key).then(
      (value) => {
        // Older loads are dropped, so that their results never overwrite this one.
        if (this.#endLoad(key, load, 'with older ones')) this.#keep(key, { value, validity })
        else validity.stale = true
        return { value, validity }
      },
      (error: unknown) => {
        this.#endLoad(key, load, 'alone')
        throw error
      },
    )
    const load: Load<T> = { done, validity }
    this.#loading.set(key, [...loads, load])
    return done
  }

  /** False if the load had been dropped already. */
  #endLoad(key: string, load: Load<T>, how: 'alone' | 'with older ones'): boolean {
    const loads = this.#loading.get(key) ?? []
    const at = loads.indexOf(load)
    if (at < 0) return false
    const rest = how === 'alone' ? loads.filter((each) => each !== load) : loads.slice(at + 1)
    if (rest.length > 0) this.#loading.set(key, rest)
    else this.#loading.delete(key)
    return true
  }

  /** A stale entry is kept too: a visitor has already seen it, and an outage may begin before the next load ends. */
  #keep(key: string, entry: CacheEntry<T>): void {
    const { weigh, snapshots, cachesMisses = true } = this.options
    if (entry.value !== null) this.#found.set(key, entry, weigh?.(entry.value))
    else {
      this.#found.delete(key)
      if (cachesMisses && !entry.validity.stale) this.#missing.set(key, entry)
    }
    snapshots?.save(key, entry.value)
  }

  async #restore(key: string): Promise<CacheEntry<T> | undefined> {
    const { snapshots, weigh } = this.options
    if (!snapshots?.has(key)) return undefined
    const joined = this.#restoring.get(key)
    if (joined) return joined
    const reading: Promise<CacheEntry<T> | undefined> = snapshots.load(key).then((value) => {
      const isWanted = this.#restoring.get(key) === reading && this.#restoring.delete(key)
      if (value === undefined || !isWanted) return undefined
      const entry = this.#found.peek(key) ?? cacheEntry(value, true)
      this.#found.set(key, entry, weigh?.(entry.value ?? value))
      return entry
    })
    this.#restoring.set(key, reading)
    return reading
  }
}

function expire({ validity }: { validity: Validity }): void {
  validity.stale = true
}
