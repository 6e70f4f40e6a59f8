import { LRU } from 'tiny-lru'
import { Unavailable } from '../async/unavailable.ts'
import { AccountGone } from '../atproto/errors.ts'
import type { Identities, Identity } from '../atproto/identity.ts'
import type { Catalog } from '../catalog/catalog.ts'
import { DEACTIVATED, type SyncAccounts } from '../catalog/sync/accounts.ts'
import { ALL_SITES } from '../catalog/sync/jobs.ts'
import type { SiteId } from '../site/site-id.ts'
import type { RelayStatuses } from './relay-statuses.ts'

const MAX_FALLBACKS = 1000
/** How long a fallback is cached, so that an unreadable DID document is not requested again for every blob. */
const FALLBACK_MS = 30_000

const isWebDid = (did: string): boolean => did.startsWith('did:web:')

/** Throws `AccountGone` while a relay's takedown, suspension or deletion is in force. */
async function checkActiveAtRelay(stored: SyncAccounts, did: string): Promise<void> {
  const status = await stored.takedown(did)
  if (status) throw new AccountGone(did, status, 'according to the relay that this server follows')
}

/** Checks what else, besides its PDS, decides whether an account is served: the relay, and a `did:web`'s document. */
export class Accounts {
  readonly #stored: SyncAccounts
  readonly #fallbacks = new LRU<Identity>(MAX_FALLBACKS, FALLBACK_MS)

  constructor(
    private readonly catalog: Pick<Catalog, 'owners' | 'sync'>,
    private readonly identities: Identities,
    private readonly relay: Pick<RelayStatuses, 'refresh'> | undefined,
  ) {
    this.#stored = catalog.sync.accounts
  }

  /** Throws `AccountGone`, or `Unavailable` if the document can't be read. */
  async check(did: string): Promise<void> {
    await this.relay?.refresh(did, { evenIfNew: true })
    await checkActiveAtRelay(this.#stored, did)
    const documentError = await this.#documentError(did)
    if (documentError) throw documentError
  }

  /**
   * Runs a sync of the account's own sites, and throws what `check` would. An error about the DID document is thrown
   * only after the sync, which may be what restores that document.
   */
  async withChecks<T>({ did, name }: SiteId, sync: () => Promise<T>): Promise<T> {
    // Most accounts that a backfill lists have no site, so the relay is not asked about them.
    await this.relay?.refresh(did, { evenIfNew: name !== ALL_SITES })
    await checkActiveAtRelay(this.#stored, did)
    const documentError = await this.#documentError(did)
    if (documentError && !(await this.#stored.lastPds(did))) throw documentError
    const result = await sync().catch(async (error: unknown) => {
      if (error instanceof Unavailable) await this.#checkNotDeactivated(did)
      throw documentError instanceof AccountGone ? documentError : error
    })
    if (documentError) throw documentError
    // A first site may have gone live just after a takedown, which then found nothing to stop.
    await checkActiveAtRelay(this.#stored, did)
    return result
  }

  /** Call this when the PDS says that the account is active. */
  async serveIfActive(did: string): Promise<void> {
    await this.#stored.clearDeactivation(did)
    if (await this.#documentError(did)) return
    await checkActiveAtRelay(this.#stored, did)
    await this.catalog.owners.setActive(did, true)
    // A takedown that was stored in between must not be undone.
    await checkActiveAtRelay(this.#stored, did)
  }

  /**
   * Like `Identities.resolve`, but a `did:web` without a usable document keeps its last PDS. The document may be a file
   * of one of its own sites, and then only a sync can bring it back.
   */
  async resolve(did: string, options?: { fresh?: boolean }): Promise<Identity | null> {
    if (!isWebDid(did)) return this.identities.resolve(did, options)
    const known = options?.fresh ? undefined : this.#fallbacks.get(did)
    if (known) return known
    const lookup = this.identities.resolve(did, options)
    if ((await lookup.catch(() => null))?.pds) return lookup
    const pds = await this.#stored.lastPds(did)
    if (!pds) return lookup
    const fallback = { did, pds, claimedHandle: undefined, signingKey: undefined }
    this.#fallbacks.set(did, fallback)
    return fallback
  }

  forget(did: string): void {
    this.identities.forget(did)
  }

  /** For when the PDS can't be asked. */
  async #checkNotDeactivated(did: string): Promise<void> {
    if ((await this.#stored.status(did))?.closedAs !== DEACTIVATED) return
    throw new AccountGone(did, DEACTIVATED, 'according to the firehose, and its PDS is unavailable')
  }

  async #documentError(did: string): Promise<AccountGone | Unavailable | undefined> {
    if (!isWebDid(did)) return undefined
    try {
      const identity = (await this.identities.resolve(did)) ?? (await this.identities.resolve(did, { fresh: true }))
      if (!identity?.pds) return new AccountGone(did, 'deleted', 'as its document is missing or names no PDS')
      this.#fallbacks.delete(did)
      await this.#stored.savePds(did, identity.pds)
      return undefined
    } catch (error) {
      if (error instanceof Unavailable) return error
      throw error
    }
  }
}
