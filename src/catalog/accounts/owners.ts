import { Refusal } from '../../site/refusal.ts'
import type { SiteId } from '../../site/site-id.ts'
import { siteChange } from '../changes/log.ts'
import type { Announce, Database, Queries, Transaction } from '../database.ts'
import type { SyncAccounts } from '../sync/accounts.ts'
import { recordAudit } from './audit.ts'

export interface Takedown {
  readonly did: string
  /** Null for all of the owner's sites. */
  readonly site: string | null
  readonly reason: string
  readonly createdAt: Date
}

export type TakedownTarget = Pick<Takedown, 'did' | 'site'>

/** Creates the owner's row if it is missing, and blocks their other changes until this transaction ends. */
export async function lockOwner(tx: Transaction, did: string): Promise<void> {
  await tx`insert into owners (did) values (${did}) on conflict do nothing`
  await tx`select from owners where did = ${did} for no key update`
}

export async function checkNotTakenDown(sql: Queries, { did, name }: SiteId): Promise<void> {
  const [takedown] = await sql<Takedown[]>`select reason from takedowns where did = ${did} and site in ('', ${name})`
  if (takedown) throw new Refusal('TakenDown', `The operator has taken ${name} down: ${takedown.reason}`)
}

/** The site on a `did:web`'s own host is exempt: only a deploy to it can bring back a document that was left out. */
export async function checkActive(sql: Queries, { did, name }: SiteId): Promise<void> {
  const inactive = await sql`
    select from owners where did = ${did} and not active and not exists (
      select from domains d
      where d.did = owners.did and d.site = ${name} and starts_with(d.did || '.', 'did:web:' || d.name || '.')
    )`
  if (inactive.length === 0) return
  throw new Refusal('Forbidden', `The account of ${did} is not active, so its sites are not served or deployed`)
}

/** The operator's DID as of the last start. Null before the first. */
export async function recordedOperator(sql: Queries): Promise<string | null> {
  const [{ did }] = await sql<[{ did: string | null }]>`select did from instance`
  return did
}

async function announceSites(tx: Transaction, announce: Announce, { did, site }: TakedownTarget): Promise<void> {
  const sites = await tx<SiteId[]>`select did, name from sites where did = ${did} and name = coalesce(${site}, name)`
  for (const each of sites) announce(siteChange('update', each))
}

export class Owners {
  constructor(
    private readonly db: Database,
    private readonly accounts: SyncAccounts,
  ) {}

  checkNotTakenDown(site: SiteId): Promise<void> {
    return checkNotTakenDown(this.db.sql, site)
  }

  /** Tells every process that the owner's handle or PDS may have changed. */
  announceIdentity(did: string): Promise<void> {
    return this.db.transact(async (_, announce) => announce({ action: 'identity', did }))
  }

  /** Records the operator's DID. If the base host has changed, their sites, domains and tokens move to the new DID. */
  adoptInstance(did: string): Promise<void> {
    return this.db.transact(async (tx, announce) => {
      const before = await recordedOperator(tx)
      if (before === did) return
      await tx`update owners set did = ${did} where did = ${before}`
      await tx`update takedowns set did = ${did} where did = ${before}`
      await tx`update instance set did = ${did}`
      announce({ action: 'reset' })
    })
  }

  /** An inactive owner's sites are kept but not served. */
  setActive(did: string, active: boolean): Promise<void> {
    return this.db.transact(async (tx, announce) => {
      const changed = await tx`update owners set active = ${active} where did = ${did} and active <> ${active}`
      if (changed.count > 0) await announceSites(tx, announce, { did, site: null })
    })
  }

  /** Null returns the owner to the default. */
  setQuota(did: string, bytes: number | null, actor: string): Promise<void> {
    return this.db.transact(async (tx) => {
      await lockOwner(tx, did)
      await tx`update owners set quota_bytes = ${bytes} where did = ${did}`
      await recordAudit(tx, { did, actor, action: 'quota.set', subject: did, detail: { bytes } })
    })
  }

  takeDown(target: TakedownTarget, reason: string, actor: string): Promise<void> {
    const { did, site } = target
    return this.db.transact(async (tx, announce) => {
      await tx`
        insert into takedowns (did, site, reason) values (${did}, ${site ?? ''}, ${reason})
        on conflict (did, site) do update set reason = excluded.reason`
      await recordAudit(tx, { did, actor, action: 'takedown.add', subject: site ?? did, detail: { reason } })
      await announceSites(tx, announce, target)
    })
  }

  liftTakedown(target: TakedownTarget, actor: string): Promise<void> {
    const { did, site } = target
    return this.db.transact(async (tx, announce) => {
      const lifted = await tx`delete from takedowns where did = ${did} and site = ${site ?? ''}`
      // A relay's takedown can be lifted too, in case the event of the account's return was missed.
      const wasClosed = lifted.count > 0 || (site === null && (await this.accounts.reopen(tx, did)))
      if (!wasClosed) throw new Refusal('NotFound', `${site ?? did} is not taken down`)
      await recordAudit(tx, { did, actor, action: 'takedown.lift', subject: site ?? did })
      await announceSites(tx, announce, target)
    })
  }

  takedowns(): Promise<Takedown[]> {
    return this.db.sql<Takedown[]>`
      select did, nullif(site, '') as site, reason, created_at from takedowns order by created_at desc`
  }
}
