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

/** A copy of the entries that outlives the process. */
export interface SnapshotStore<T> {
  has(key: string): boolean
  /** Never rejects. */
  load(key: string): Promise<T | undefined>
  /** Returns at once. Null removes. */
  save(key: string, value: T | null): void
}

export interface CacheOptions<T> {
  readonly load: (key: string) => Promise<T | null>
  /** Whether the source answered the last time it was tried, and a way to try it now. */
  readonly source: { readonly reachable: boolean; catchUp(): Promise<void> }
  readonly maxWeight: number
  readonly weigh?: (value: T) => number
  readonly snapshots?: SnapshotStore<T>
  /** Whether "no such thing" is cached too. It is, unless this is false. */
  readonly cachesMisses?: boolean
}

interface Load<T> {
  readonly done: Promise<CacheEntry<T>>
  /** Turns stale if a change is heard of while the load is under way. */
  readonly validity: Validity
}

/**
 * A bounded cache of what the source says, valid until `invalidate`. Only while the source is unreachable does it give
 * the last thing that it knew. It throws `Unavailable` where it knew nothing, and where a load fails for another reason.
 */
export class ReadThroughCache<T> {
  readonly #found: WeightedLru<CacheEntry<T>>
  /** Apart, so that a flood of made-up names can't push real ones out. */
  readonly #missing = new WeightedLru<CacheEntry<T>>(MAX_MISSES)
  /** The loads under way whose result may still be kept, oldest first. */
  readonly #loading = new Map<string, Load<T>[]>()
  readonly #restoring = new Map<string, Promise<CacheEntry<T> | undefined>>()

  constructor(private readonly options: CacheOptions<T>) {
    // An evicted entry would hear of no change.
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
    // A full queue or a time-out is no outage, and the earlier answer may be a deploy that has since gained a password.
    if (source.reachable) await within(PROBE_WAIT_MS, source.catchUp()).catch(() => {})
    const fallback = source.reachable ? undefined : (this.#found.get(key) ?? (await this.#restore(key)))
    if (!fallback) throw new Unavailable(`${key} can't be looked up`, { cause })
    return fallback
  }

  /** What is in memory, fresh or not. */
  peek(key: string): T | undefined {
    return this.#found.peek(key)?.value ?? undefined
  }

  /** Whether an outage would have an answer to fall back on: in memory, on the snapshots, or being loaded. */
  knows(key: string): boolean {
    return this.#found.peek(key) !== undefined || this.#loading.has(key) || (this.options.snapshots?.has(key) ?? false)
  }

  /** No `get` that begins after this gives an earlier answer, unless the source is away. */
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

  /** Like `invalidate`, and the earlier answer is not given even while the source is away. */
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
        // What older loads bring must not replace this.
        if (this.#leave(key, load, 'with older ones')) this.#keep(key, { value, validity })
        else validity.stale = true
        return { value, validity }
      },
      (error: unknown) => {
        this.#leave(key, load, 'alone')
        throw error
      },
    )
    const load: Load<T> = { done, validity }
    this.#loading.set(key, [...loads, load])
    return done
  }

  /** False if the load had been dropped already. */
  #leave(key: string, load: Load<T>, how: 'alone' | 'with older ones'): boolean {
    const loads = this.#loading.get(key) ?? []
    const at = loads.indexOf(load)
    if (at < 0) return false
    const rest = how === 'alone' ? loads.filter((each) => each !== load) : loads.slice(at + 1)
    if (rest.length > 0) this.#loading.set(key, rest)
    else this.#loading.delete(key)
    return true
  }

  /** A stale answer is kept too: a visitor has been given it, and an outage may begin before the next load ends. */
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
