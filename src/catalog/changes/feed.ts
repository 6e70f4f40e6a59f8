import { EventEmitter } from 'node:events'
import type { Logger } from 'pino'
import { type Repeating, repeat } from '../../async/repeat.ts'
import { coalesce } from '../../async/single-flight.ts'
import { within } from '../../async/timeouts.ts'
import type { Queries } from '../database.ts'
import { type Change, readChanges } from './log.ts'

const POLL_MS = 1000
const PAGE_SIZE = 500
/** Postgres gets at most one read in this time, however many callers ask to catch up. */
const MIN_SPACING_MS = 20

/**
 * Follows the change log. Every change is emitted at least once. If some can no longer be read, a `reset` is emitted
 * in their place. `lag` is how long an entry had been in the log when it was read, in seconds.
 */
export class ChangeFeed extends EventEmitter<{ change: [Change]; lag: [number] }> {
  #seq: number | null = null
  #reachable = true
  readonly #nextRead = coalesce(() => this.#read(), MIN_SPACING_MS)
  #polling: Repeating | undefined

  constructor(
    private readonly sql: Queries,
    private readonly log: Logger,
    /** How long a read may take before Postgres counts as unavailable. */
    private readonly timeoutMs = 2500,
  ) {
    super()
  }

  /** Whether Postgres answered the latest read. */
  get reachable(): boolean {
    return this.#reachable
  }

  /** The last entry read, or null before the first read. */
  get position(): number | null {
    return this.#seq
  }

  /** `position` is where an earlier run had got to. */
  async start(position: number | null = null): Promise<void> {
    this.#seq = position
    await this.catchUp()
    this.#polling = repeat('Reading the change log', POLL_MS, this.log, () => this.catchUp())
  }

  async stop(): Promise<void> {
    await this.#polling?.stop()
  }

  /** Emits a change that arrived another way. The log emits it again later, which matters if this replica lags. */
  notify(change: Change): void {
    this.emit('change', change)
    void this.catchUp()
  }

  /** Resolves after a read that began after this call, whether or not it succeeded. */
  catchUp(): Promise<void> {
    return this.#nextRead()
  }

  async #read(): Promise<void> {
    try {
      while (!(await this.#readPage()));
      if (!this.#reachable) this.log.info('Postgres is back')
      this.#reachable = true
    } catch (err) {
      if (this.#reachable) this.log.warn({ err }, 'Postgres is unavailable')
      this.#reachable = false
    }
  }

  /** True once at the end of the log. */
  async #readPage(): Promise<boolean> {
    const { head, entries } = await within(this.timeoutMs, readChanges(this.sql, this.#seq, PAGE_SIZE))
    if (head === this.#seq) return true
    if (this.#seq === null || entries[0]?.seq !== this.#seq + 1) {
      // A first read, a log trimmed past our position, or a database restored to an earlier time.
      this.#seq = head
      this.emit('change', { action: 'reset' })
      return true
    }
    for (const { seq, change, ageSeconds } of entries) {
      this.#seq = seq
      this.emit('change', change)
      this.emit('lag', ageSeconds)
    }
    return this.#seq === head
  }
}
