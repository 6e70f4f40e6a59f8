import { Unavailable } from './unavailable.ts'
import { WeightedLru } from './weighted-lru.ts'

const MAX_MISSES = 20_000
const LOAD_WAIT_MS = 30_000
const WATCH_MS = 100

/** Whatever was derived from a fact must go once this is `stale`. It stands apart so that holding it holds no more. */
export interface Validity {
  stale: boolean
}

export interface Fact<T> {
  /** Null if there is no such thing. */
  readonly value: T | null
  readonly validity: Validity
}

export const factOf = <T>(value: T | null, stale = false): Fact<T> => ({ value, validity: { stale } })

/** A copy of the facts that outlives the process. */
export interface Shelf<T> {
  has(key: string): boolean
  load(key: string): Promise<T | undefined>
  /** Returns at once. Null removes. */
  save(key: string, value: T | null): void
}

export interface LookupOptions<T> {
  readonly load: (key: string) => Promise<T | null>
  /** False while `load` is known to be failing, so that nobody waits for it. */
  readonly reachable: () => boolean
  readonly maxWeight: number
  readonly weigh?: (value: T) => number
  readonly shelf?: Shelf<T>
}

/**
 * A bounded cache of what the source says, valid until `invalidate`. While the source is away it gives the last thing
 * that it knew, and throws `Unavailable` where it knew nothing.
 */
export class Lookups<T> {
  readonly #found: WeightedLru<Fact<T>>
  /** Apart, so that a flood of made-up names can't push real ones out. */
  readonly #missing = new WeightedLru<Fact<T>>(MAX_MISSES)
  readonly #loading = new Map<string, Promise<Fact<T>>>()
  readonly #unshelving = new Map<string, Promise<Fact<T> | undefined>>()

  constructor(private readonly options: LookupOptions<T>) {
    // An evicted fact would hear of no change.
    this.#found = new WeightedLru<Fact<T>>(options.maxWeight, expire)
  }

  async get(key: string): Promise<Fact<T>> {
    const known = this.#found.get(key)
    if (known && !known.validity.stale) return known
    let cause: unknown
    if (this.options.reachable()) {
      try {
        return this.#missing.get(key) ?? (await this.#whileReachable(this.#load(key)))
      } catch (error) {
        cause = error
      }
    }
    const fallback = this.#found.get(key) ?? (await this.#unshelve(key))
    if (!fallback) throw new Unavailable(`${key} can't be looked up`, { cause })
    return fallback
  }

  /** What is in memory, fresh or not. */
  peek(key: string): T | undefined {
    return this.#found.peek(key)?.value ?? undefined
  }

  /** Whether there is an answer, in memory or on the shelf, that an outage would fall back on. */
  knows(key: string): boolean {
    return this.#found.peek(key) !== undefined || (this.options.shelf?.has(key) ?? false)
  }

  /** No `get` that begins after this gives an earlier answer, unless the source is away. */
  invalidate(key: string): void {
    const known = this.#found.peek(key)
    if (known) expire(known)
    this.#missing.delete(key)
    this.#loading.delete(key)
  }

  invalidateAll(): void {
    for (const fact of this.#found.values()) expire(fact)
    this.#missing.clear()
    this.#loading.clear()
  }

  /** Like `invalidate`, and the earlier answer is not given even while the source is away. */
  forget(key: string): void {
    this.invalidate(key)
    this.#found.delete(key)
    this.#unshelving.delete(key)
    this.options.shelf?.save(key, null)
  }

  /** A load that is merely slow is waited for: the earlier answer may be a deploy that has since gained a password. */
  #whileReachable(loading: Promise<Fact<T>>): Promise<Fact<T>> {
    const deadline = Date.now() + LOAD_WAIT_MS
    return new Promise((resolve, reject) => {
      const watch = setInterval(() => {
        if (this.options.reachable() && Date.now() < deadline) return
        clearInterval(watch)
        reject(new Unavailable('The source does not answer'))
      }, WATCH_MS)
      loading.then(resolve, reject).finally(() => clearInterval(watch))
    })
  }

  #load(key: string): Promise<Fact<T>> {
    return share(this.#loading, key, this.options.load, (value, current) => {
      // Read before a change that has since been heard of: good enough for whoever asked before it, and no one else.
      if (!current) return factOf<T>(value, true)
      const fact = factOf<T>(value)
      if (value === null) {
        this.#found.delete(key)
        this.#missing.set(key, fact)
      } else {
        this.#found.set(key, fact, this.options.weigh?.(value))
      }
      this.options.shelf?.save(key, value)
      return fact
    })
  }

  async #unshelve(key: string): Promise<Fact<T> | undefined> {
    const { shelf, weigh } = this.options
    if (!shelf?.has(key)) return undefined
    const load = (): Promise<T | undefined> => shelf.load(key)
    return share(this.#unshelving, key, load, (value, current) => {
      if (value === undefined || !current) return undefined
      const fact = this.#found.peek(key) ?? factOf(value, true)
      this.#found.set(key, fact, weigh?.(fact.value ?? value))
      return fact
    })
  }
}

function expire(fact: Fact<unknown>): void {
  fact.validity.stale = true
}

/** Joins the flight for `key`, or begins one. `land` learns whether the flight was still in `flights` when it ended. */
function share<T, R>(
  flights: Map<string, Promise<R>>,
  key: string,
  begin: (key: string) => Promise<T>,
  land: (value: T, current: boolean) => R,
): Promise<R> {
  const joined = flights.get(key)
  if (joined) return joined
  const leave = (): boolean => flights.get(key) === flight && flights.delete(key)
  const flight: Promise<R> = begin(key).then(
    (value) => land(value, leave()),
    (error: unknown) => {
      leave()
      throw error
    },
  )
  flights.set(key, flight)
  return flight
}
