import { within } from '../../async/timeouts.ts'
import { Unavailable } from '../../async/unavailable.ts'
import { WeightedLru } from '../../async/weighted-lru.ts'

const MAX_MISSES = 20_000
const LOAD_WAIT_MS = 30_000
const PROBE_WAIT_MS = 6000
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
  /** Never rejects. */
  load(key: string): Promise<T | undefined>
  /** Returns at once. Null removes. */
  save(key: string, value: T | null): void
}

export interface LookupOptions<T> {
  readonly load: (key: string) => Promise<T | null>
  /** Whether the source answered the last time it was tried, and a way to try it now. */
  readonly source: { readonly reachable: boolean; catchUp(): Promise<void> }
  readonly maxWeight: number
  readonly weigh?: (value: T) => number
  readonly shelf?: Shelf<T>
  /** Whether "no such thing" is cached too. It is, unless this is false. */
  readonly keepsMisses?: boolean
}

interface Load<T> {
  readonly done: Promise<Fact<T>>
  /** Turns stale if a change is heard of while the load is under way. */
  readonly validity: Validity
}

/**
 * A bounded cache of what the source says, valid until `invalidate`. Only while the source is unreachable does it give
 * the last thing that it knew. It throws `Unavailable` where it knew nothing, and where a load fails for another reason.
 */
export class Lookups<T> {
  readonly #found: WeightedLru<Fact<T>>
  /** Apart, so that a flood of made-up names can't push real ones out. */
  readonly #missing = new WeightedLru<Fact<T>>(MAX_MISSES)
  /** The loads under way whose result may still be kept, oldest first. */
  readonly #loading = new Map<string, Load<T>[]>()
  readonly #unshelving = new Map<string, Promise<Fact<T> | undefined>>()

  constructor(private readonly options: LookupOptions<T>) {
    // An evicted fact would hear of no change.
    this.#found = new WeightedLru<Fact<T>>(options.maxWeight, expire)
  }

  async get(key: string): Promise<Fact<T>> {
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
    const fallback = source.reachable ? undefined : (this.#found.get(key) ?? (await this.#unshelve(key)))
    if (!fallback) throw new Unavailable(`${key} can't be looked up`, { cause })
    return fallback
  }

  /** What is in memory, fresh or not. */
  peek(key: string): T | undefined {
    return this.#found.peek(key)?.value ?? undefined
  }

  /** Whether an outage would have an answer to fall back on: in memory, on the shelf, or being loaded. */
  knows(key: string): boolean {
    return this.#found.peek(key) !== undefined || this.#loading.has(key) || (this.options.shelf?.has(key) ?? false)
  }

  /** No `get` that begins after this gives an earlier answer, unless the source is away. */
  invalidate(key: string): void {
    const known = this.#found.peek(key)
    if (known) expire(known)
    for (const load of this.#loading.get(key) ?? []) expire(load)
    this.#missing.delete(key)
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
    this.#loading.delete(key)
    this.#unshelving.delete(key)
    this.options.shelf?.save(key, null)
  }

  /** Waits for a slow load, but not once the source is known to be unreachable. */
  #whileReachable(loading: Promise<Fact<T>>): Promise<Fact<T>> {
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

  #load(key: string): Promise<Fact<T>> {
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
  #keep(key: string, fact: Fact<T>): void {
    const { weigh, shelf, keepsMisses = true } = this.options
    if (fact.value !== null) this.#found.set(key, fact, weigh?.(fact.value))
    else {
      this.#found.delete(key)
      if (keepsMisses && !fact.validity.stale) this.#missing.set(key, fact)
    }
    shelf?.save(key, fact.value)
  }

  async #unshelve(key: string): Promise<Fact<T> | undefined> {
    const { shelf, weigh } = this.options
    if (!shelf?.has(key)) return undefined
    const joined = this.#unshelving.get(key)
    if (joined) return joined
    const reading: Promise<Fact<T> | undefined> = shelf.load(key).then((value) => {
      const isWanted = this.#unshelving.get(key) === reading && this.#unshelving.delete(key)
      if (value === undefined || !isWanted) return undefined
      const fact = this.#found.peek(key) ?? factOf(value, true)
      this.#found.set(key, fact, weigh?.(fact.value ?? value))
      return fact
    })
    this.#unshelving.set(key, reading)
    return reading
  }
}

function expire({ validity }: { validity: Validity }): void {
  validity.stale = true
}
