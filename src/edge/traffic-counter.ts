import type { TrafficCounts, TrafficEntry } from '../catalog/monitoring/traffic.ts'
import { parseSiteKey } from '../site/site-id.ts'
import type { Exchange } from './send/exchange.ts'

const HOUR_MS = 3_600_000
/** A tally counts one site in one hour. While this many are unsaved, further sites are not counted. */
const MAX_TALLIES = 100_000
const MAX_PATHS = 20_000
const MAX_PATHS_PER_TALLY = 50
const MAX_PATH_LENGTH = 200
/** Small enough not to keep the embedded database's one connection for long. */
const BATCH_SIZE = 500

interface Tally extends TrafficCounts {
  missing: Map<string, number> | undefined
}

/** What was counted between two flushes, by site key. */
interface Period {
  readonly startedAt: Date
  readonly tallies: Map<string, Tally>
}

const hourOf = (date: Date): number => Math.floor(date.getTime() / HOUR_MS)

/** Counts each site's answers in memory until they are flushed. It keeps no visitor data and no query strings. */
export class TrafficCounter {
  #current: Period
  readonly #unsent: Period[] = []
  #tallies = 0
  #paths = 0

  constructor(private readonly now: () => Date = () => new Date()) {
    this.#current = { startedAt: now(), tallies: new Map() }
  }

  /** How many tallies are unsaved. */
  get size(): number {
    return this.#tallies
  }

  /** Called for every answer, so a hit costs one lookup and two additions. The clock is read only by `flush`. */
  count({ site, target }: Pick<Exchange, 'site' | 'target'>, status: number, bytes: number): void {
    if (site === undefined) return
    const tally = this.#current.tallies.get(site) ?? this.#begin(site)
    if (tally === undefined) return
    tally.bytes += bytes
    if (status < 300) tally.status2xx++
    else if (status < 400) tally.status3xx++
    else if (status < 500) tally.status4xx++
    else tally.status5xx++
    if (status === 404) this.#countMissing(tally, target)
  }

  /**
   * Hands the counts to `store` in batches. After a failure the rest wait for the next flush. Calls must not overlap.
   */
  async flush(store: (batch: TrafficEntry[]) => Promise<void>): Promise<void> {
    const startedAt = this.now()
    // While storing fails, counting goes on in the same tallies for the rest of their hour.
    if (this.#unsent.length === 0 || hourOf(startedAt) !== hourOf(this.#current.startedAt)) this.#startPeriod(startedAt)
    for (let period = this.#unsent[0]; period; period = this.#unsent[0]) {
      await this.#send(period, store)
      this.#unsent.shift()
      if (this.#unsent.length === 0 && this.#current.startedAt !== startedAt) this.#startPeriod(startedAt)
    }
  }

  #startPeriod(startedAt: Date): void {
    if (this.#current.tallies.size > 0) this.#unsent.push(this.#current)
    this.#current = { startedAt, tallies: new Map() }
  }

  async #send({ startedAt, tallies }: Period, store: (batch: TrafficEntry[]) => Promise<void>): Promise<void> {
    const all = [...tallies]
    for (let start = 0; start < all.length; start += BATCH_SIZE) {
      const batch = all.slice(start, start + BATCH_SIZE)
      await store(batch.map(([site, tally]) => entryOf(site, startedAt, tally)))
      for (const [site, { missing }] of batch) {
        tallies.delete(site)
        this.#tallies--
        this.#paths -= missing?.size ?? 0
      }
    }
  }

  #begin(site: string): Tally | undefined {
    if (this.#tallies >= MAX_TALLIES) return undefined
    const tally = { bytes: 0, status2xx: 0, status3xx: 0, status4xx: 0, status5xx: 0, missing: undefined }
    this.#current.tallies.set(site, tally)
    this.#tallies++
    return tally
  }

  #countMissing(tally: Tally, target: string): void {
    const path = target.slice(0, MAX_PATH_LENGTH).replace(/[?#].*/s, '')
    tally.missing ??= new Map()
    const count = tally.missing.get(path)
    if (count !== undefined) tally.missing.set(path, count + 1)
    else if (tally.missing.size < MAX_PATHS_PER_TALLY && this.#paths < MAX_PATHS) {
      // A copy, as a slice would keep the whole target in memory, query and all.
      tally.missing.set(Buffer.from(path).toString(), 1)
      this.#paths++
    }
  }
}

function entryOf(site: string, at: Date, { missing, ...counts }: Tally): TrafficEntry {
  return { ...parseSiteKey(site), at, ...counts, missing: Object.fromEntries(missing ?? []) }
}
