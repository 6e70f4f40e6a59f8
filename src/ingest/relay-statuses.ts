import { XrpcRefusal } from '../atproto/errors.ts'
import { type FirehoseSource, nameOfSource } from '../atproto/firehose.ts'
import type { AccountHint } from '../atproto/hints.ts'
import { isPds, statusAt } from '../atproto/services.ts'
import type { Fetcher } from '../atproto/xrpc.ts'
import type { Catalog } from '../catalog/catalog.ts'
import { DEACTIVATED, type SyncAccounts } from '../catalog/sync/accounts.ts'
import { stopServing } from './stop-serving.ts'

/** These statuses mean that the relay can't keep up with the account, not that the account is inactive. */
const RELAY_PROBLEMS = ['desynchronized', 'throttled']
/** Short, because the firehose or a sync is waiting. */
const TIMEOUT_MS = 2000

/** Stores each account's status according to the firehose. Only a sync reactivates an account, once its PDS agrees. */
export class RelayStatuses {
  readonly #stored: SyncAccounts
  readonly #name: string
  #isRelay: boolean | undefined

  constructor(
    private readonly catalog: Pick<Catalog, 'sites' | 'owners' | 'sync'>,
    private readonly outbound: Fetcher,
    private readonly source: FirehoseSource,
  ) {
    this.#stored = catalog.sync.accounts
    this.#name = nameOfSource(source)
  }

  async apply({ did, status }: AccountHint, cursor: number | undefined): Promise<void> {
    if (status === undefined || RELAY_PROBLEMS.includes(status)) return
    await this.#stored.saveEvent({ did, closedAs: await this.#closedAs(status), source: this.#name }, cursor)
    // Also for a replayed event, whose first run may have failed just here.
    if (await this.#stored.takedown(did)) await stopServing(this.catalog, did)
  }

  /** A takedown or a return may be among the missed events. */
  afterGap(): Promise<void> {
    return this.#stored.markStale()
  }

  /** Asks the relay about a new account, or one whose events may have been missed. Jetstream can't be asked. */
  async refresh(did: string, { evenIfNew }: { evenIfNew: boolean }): Promise<void> {
    if (this.source.kind === 'jetstream' || this.#isRelay === false) return
    const known = await this.#stored.status(did)
    if (!(known?.isStale ?? evenIfNew) || !(await this.#followsRelay())) return
    const closedAs = await statusAt(this.outbound, this.source.url, did, AbortSignal.timeout(TIMEOUT_MS)).then(
      (status) => this.#closedAs(status),
      // A relay that doesn't know the account changes nothing. One that is unavailable is asked at the next sync.
      (error: unknown) => (error instanceof XrpcRefusal ? (known?.closedAs ?? null) : undefined),
    )
    if (closedAs !== undefined) await this.#stored.saveAnswer({ did, closedAs, source: this.#name })
  }

  async #closedAs(status: string): Promise<string | null> {
    if (status === 'active' || RELAY_PROBLEMS.includes(status)) return null
    // A PDS knows only the accounts that it hosts now, and would never report that one is active again elsewhere.
    return (await this.#followsRelay()) === false ? DEACTIVATED : status
  }

  /** Undefined while the source can't be asked. */
  async #followsRelay(): Promise<boolean | undefined> {
    if (this.source.kind === 'jetstream') return true
    this.#isRelay ??= await isPds(this.outbound, this.source.url, AbortSignal.timeout(TIMEOUT_MS)).then(
      (answer) => !answer,
      () => undefined,
    )
    return this.#isRelay
  }
}
