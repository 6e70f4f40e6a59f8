import { LRU } from 'tiny-lru'
import { Unavailable } from '../async/unavailable.ts'
import { AccountGone } from '../atproto/errors.ts'
import type { Identities, Identity } from '../atproto/identity.ts'
import type { Catalog } from '../catalog/catalog.ts'
import { DEACTIVATED, type SyncAccounts } from '../catalog/sync/accounts.ts'
import { ALL_SITES } from '../catalog/sync/jobs.ts'
import type { SiteId } from '../site/site-id.ts'
import { isOnPds } from '../site/sources.ts'
import type { RelayStatuses } from './relay-statuses.ts'

const MAX_FALLBACKS = 1000
/** So that a document that can't be read is not asked for again before each blob. */
const FALLBACK_MS = 30_000

const isWebDid = (did: string): boolean => did.startsWith('did:web:')

/** False, and nothing changes, for an owner who only uploads and so needs no PDS. */
export async function stopServing({ sites, owners }: Pick<Catalog, 'sites' | 'owners'>, did: string): Promise<boolean> {
  const hasSynced = (await sites.list(did)).some(({ source }) => isOnPds(source))
  if (hasSynced) await owners.setActive(did, false)
  return hasSynced
}

/** Throws `AccountGone` while a relay's takedown, suspension or deletion is in force. */
async function checkOpenAtRelay(stored: SyncAccounts, did: string): Promise<void> {
  const status = await stored.takedown(did)
  if (status) throw new AccountGone(did, status, 'according to the relay that this server follows')
}

/** What besides its PDS decides whether an account is served: the relay, and the document of a `did:web`. */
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
    await checkOpenAtRelay(this.#stored, did)
    const fault = await this.#documentFault(did)
    if (fault) throw fault
  }

  /** Runs a sync of the account's own sites, and throws what `check` would. A document's fault waits for its end. */
  async checkAround<T>({ did, name }: SiteId, sync: () => Promise<T>): Promise<T> {
    // Most of the accounts that a backfill lists may have no site, and need no status.
    await this.relay?.refresh(did, { evenIfNew: name !== ALL_SITES })
    await checkOpenAtRelay(this.#stored, did)
    const fault = await this.#documentFault(did)
    if (fault && !(await this.#stored.lastPds(did))) throw fault
    const result = await sync().catch(async (error: unknown) => {
      if (error instanceof Unavailable) await this.#checkNotDeactivated(did)
      throw fault instanceof AccountGone ? fault : error
    })
    if (fault) throw fault
    // A first site may have gone live just after a takedown, which then found nothing to stop.
    await checkOpenAtRelay(this.#stored, did)
    return result
  }

  /** Call this when the PDS says that the account is active. */
  async serveIfOpen(did: string): Promise<void> {
    await this.#stored.clearDeactivation(did)
    if (await this.#documentFault(did)) return
    await checkOpenAtRelay(this.#stored, did)
    await this.catalog.owners.setActive(did, true)
    // A takedown that was stored in between must not be undone.
    await checkOpenAtRelay(this.#stored, did)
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

  async #documentFault(did: string): Promise<AccountGone | Unavailable | undefined> {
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
