import type { Logger } from 'pino'
import { repeat } from '../async/repeat.ts'
import type { Admission } from '../atproto/admission.ts'
import { type FirehoseOptions, type FirehoseStatus, followFirehose, nameOfSource } from '../atproto/firehose.ts'
import type { FirehoseEvent, Hint } from '../atproto/hints.ts'
import type { Catalog } from '../catalog/catalog.ts'
import type { ChangeFeed } from '../catalog/changes/feed.ts'
import type { Change } from '../catalog/changes/log.ts'
import type { SyncStores } from '../catalog/sync/stores.ts'
import type { Outbound } from '../net/outbound.ts'
import { RelayStatuses } from './relay-statuses.ts'

/** How often the cursor is saved while no event leads to a job. */
const CHECKPOINT_MS = 5000
const RELOAD_DIDS_MS = 60_000

export interface FollowerOptions extends Pick<FirehoseOptions, 'source'> {
  readonly outbound: Outbound
  readonly catalog: Pick<Catalog, 'sites' | 'owners' | 'sync'>
  readonly feed: ChangeFeed
  readonly admission: Admission
  readonly log: Logger
}

/** Turns a firehose's events into jobs. Any number of processes may follow the same one. */
export class Follower {
  connected = false
  /** How old the last event was when it had been handled. */
  lagSeconds: number | undefined
  /** The DIDs hosted here. The firehose carries every account's events, and the others must cost no query. */
  readonly #dids = new Set<string>()
  readonly #name: string
  readonly #sync: SyncStores
  readonly #statuses: RelayStatuses
  #savedAt = 0

  constructor(private readonly options: FollowerOptions) {
    this.#name = nameOfSource(options.source)
    this.#sync = options.catalog.sync
    this.#statuses = new RelayStatuses(options.catalog, options.outbound, options.source)
    for (const did of options.admission.allowedDids ?? []) this.#dids.add(did)
  }

  /** Resolves once `signal` has aborted. Throws only if it can't begin. */
  async follow(signal: AbortSignal): Promise<void> {
    const { outbound, source, feed, log } = this.options
    const learn = (change: Change): unknown => 'did' in change && this.#dids.add(change.did)
    feed.on('change', learn)
    const reloading = repeat('Listing the hosted DIDs', RELOAD_DIDS_MS, log, () => this.#loadDids())
    try {
      await this.#loadDids()
      const saved = await this.#sync.cursors.firehose(this.#name)
      const from = { cursor: saved?.cursor ?? (await this.#beginNow()), cursorTimeMs: saved?.eventAt.getTime() }
      const onEvent = (event: FirehoseEvent): Promise<void> => this.#handle(event)
      await followFirehose({ outbound, source, ...from, signal, onEvent, onStatus: (status) => this.#report(status) })
    } finally {
      feed.off('change', learn)
      await reloading.stop()
    }
  }

  async #loadDids(): Promise<void> {
    for (const did of await this.#sync.records.dids()) this.#dids.add(did)
  }

  /** Starts without a saved cursor, so all earlier events count as missed. A Jetstream cursor is simply a time. */
  async #beginNow(): Promise<number | undefined> {
    const now = new Date()
    const cursor = this.options.source.kind === 'jetstream' ? now.getTime() * 1000 : undefined
    await this.#repairGap()
    if (cursor !== undefined) await this.#sync.cursors.saveFirehose(this.#name, cursor, now)
    return cursor
  }

  async #repairGap(): Promise<void> {
    await this.#statuses.afterGap()
    await this.#sync.jobs.requestKnownOwners()
  }

  async #handle({ hints, cursor, timeMs }: FirehoseEvent): Promise<void> {
    const relevant = hints.filter((hint) => this.#isRelevant(hint))
    for (const hint of relevant) await this.#act(hint, cursor)
    this.lagSeconds = Math.max(Date.now() - timeMs, 0) / 1000
    if (relevant.length === 0 && Date.now() - this.#savedAt < CHECKPOINT_MS) return
    // The event's time is untrusted, and Postgres refuses some dates.
    await this.#sync.cursors.saveFirehose(this.#name, cursor, new Date(Math.min(Math.max(timeMs, 0), Date.now())))
    this.#savedAt = Date.now()
  }

  #isRelevant(hint: Hint): boolean {
    if (hint.kind === 'gap' || hint.kind === 'subfs') return true
    return hint.kind === 'site' ? this.options.admission.admits(hint.did) : this.#dids.has(hint.did)
  }

  async #act(hint: Hint, cursor: number | undefined): Promise<void> {
    const { catalog, admission, log } = this.options
    if (hint.kind === 'gap') {
      log.warn('Events of the firehose were missed, so every known owner is synced. --backfill finds new ones.')
      return this.#repairGap()
    }
    const { did } = hint
    if (hint.kind === 'site') {
      this.#dids.add(did)
      return this.#sync.jobs.request({ did, name: hint.rkey })
    }
    if (hint.kind === 'subfs') return this.#sync.jobs.requestAll(await this.#sync.records.mounting(did, hint.uri))
    if (hint.kind === 'account') await this.#statuses.apply(hint, cursor)
    if (hint.kind === 'identity') await catalog.owners.announceIdentity(did)
    if (admission.admits(did)) await this.#sync.jobs.requestOwner(did)
    await this.#sync.jobs.requestAll(await this.#sync.records.mounting(did))
  }

  #report(status: FirehoseStatus): void {
    const log = this.options.log.child({ firehose: this.#name })
    if (status.kind === 'malformed') {
      log.debug({ err: status.error }, 'A malformed frame was skipped')
      return
    }
    this.connected = status.kind === 'connected'
    if (status.kind === 'connected') log.info('Following the firehose')
    else log.warn({ reason: status.error.message, retryInMs: status.retryInMs }, 'The firehose is unavailable')
  }
}
