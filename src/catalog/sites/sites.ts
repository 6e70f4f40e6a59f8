import type { Fragment } from 'postgres'
import { Refusal } from '../../site/refusal.ts'
import type { SiteId } from '../../site/site-id.ts'
import { isOnPds, SOURCES, type Source } from '../../site/sources.ts'
import { recordAudit } from '../accounts/audit.ts'
import { checkRoomForSite, type LimitsOf } from '../accounts/owner-limits.ts'
import { checkActive, checkNotTakenDown, lockOwner } from '../accounts/owners.ts'
import { siteChange } from '../changes/log.ts'
import type { Announce, Database, Queries, Sql, Transaction } from '../database.ts'
import type { Domains } from '../domains/domains.ts'

/** Throws a `Refusal` if something no longer holds. Given a transaction, it queries in it. */
export type Check = (sql?: Queries) => Promise<void>

export interface SiteSummary extends SiteId {
  readonly source: Source
  readonly liveDeploy: string | null
  /** The stored names of the verified domains mapped to it, its default subdomain first. */
  readonly domains: readonly string[]
  readonly fileCount: number
  readonly bytes: number
  readonly hasRoleSecret: boolean
  /** The operator's reason, if they have taken it down. */
  readonly takedown: string | null
  readonly createdAt: Date
  readonly updatedAt: Date
}

export interface LockedSite {
  readonly source: Source
  readonly liveDeploy: string | null
}

/** A query for `SiteSummary` rows, to which the caller adds its conditions. The sites are `s`. */
export const siteSummaries = (sql: Sql): Fragment => sql`
  select s.did, s.name, source, live_deploy, s.created_at, updated_at,
    coalesce(file_count, 0) as file_count, coalesce(bytes, 0) as bytes,
    role_secret is not null as has_role_secret,
    (select min(reason) from takedowns where did = s.did and site in ('', s.name)) as takedown,
    array(
      select name from domains where did = s.did and site = s.name and verified
      order by name <> s.name, created_at
    ) as domains
  from sites s left join deploys on id = live_deploy`

export const noSuchSite = ({ name }: SiteId): Refusal => new Refusal('NotFound', `There is no site named ${name}`)

/** The site's row, if any. Its owner's other changes wait until this transaction ends. */
export async function lockSite(tx: Transaction, { did, name }: SiteId): Promise<LockedSite | undefined> {
  await lockOwner(tx, did)
  const [site] = await tx<LockedSite[]>`select source, live_deploy from sites where did = ${did} and name = ${name}`
  return site
}

export class Sites {
  constructor(
    private readonly db: Database,
    private readonly domains: Domains,
    private readonly limitsOf: LimitsOf,
  ) {}

  list(did: string): Promise<SiteSummary[]> {
    return this.#summaries(did, null)
  }

  async find({ did, name }: SiteId): Promise<SiteSummary | undefined> {
    return (await this.#summaries(did, name))[0]
  }

  async get(site: SiteId): Promise<SiteSummary> {
    const found = await this.find(site)
    if (!found) throw noSuchSite(site)
    return found
  }

  /** Refuses a site that `source` may not publish to. Worth asking before an upload; the commit asks again. */
  async checkPublishable(site: SiteId, source: Source, sql: Queries = this.db.sql): Promise<void> {
    await checkNotTakenDown(sql, site)
    // A sync is how an account is found to be active again.
    if (!isOnPds(source)) await checkActive(sql, site)
    const [row] = await sql<LockedSite[]>`select source from sites where did = ${site.did} and name = ${site.name}`
    if (!row) return this.#checkCreatable(sql, site)
    if (row.source === source) return
    const { origin } = SOURCES[row.source].text
    throw new Refusal('Conflict', `${site.name} comes from ${origin}. Delete it first, or choose another name.`)
  }

  /** Gives a check that fails once the site has been deleted, even if it was created later or has been recreated. */
  async watchForDeletion({ did, name }: SiteId): Promise<Check> {
    const [{ seen }] = await this.db.sql<[{ seen: number }]>`
      select coalesce(max(seq), 0) as seen from audit_log where did = ${did}`
    return async (sql = this.db.sql) => {
      const deletions = await sql`
        select from audit_log where did = ${did} and seq > ${seen} and action = 'site.delete' and subject = ${name}`
      if (deletions.length > 0) throw new Refusal('Conflict', `${name} was deleted while this upload was under way`)
    }
  }

  /** Locks the site for a new deploy from `source`, creating it if need be. */
  async lockOrCreate(tx: Transaction, announce: Announce, site: SiteId, source: Source): Promise<LockedSite> {
    const existing = await lockSite(tx, site)
    await this.checkPublishable(site, source, tx)
    if (existing) return existing
    await tx`insert into sites (did, name, source) values (${site.did}, ${site.name}, ${source})`
    await this.domains.attachDefaultSubdomain(tx, announce, site)
    return { source, liveDeploy: null }
  }

  /** Deletes the site and its deploys. With `keepDomains` they stay mapped, ready for a site of the same name. */
  remove(site: SiteId, actor: string, options: { source?: Source; keepDomains?: boolean } = {}): Promise<void> {
    const { did, name } = site
    return this.db.transact(async (tx, announce) => {
      const existing = await lockSite(tx, site)
      if (!existing || (options.source && options.source !== existing.source)) throw noSuchSite(site)
      await tx`delete from sites where did = ${did} and name = ${name}`
      await tx`delete from uploads where did = ${did} and site = ${name}`
      if (!options.keepDomains) await this.domains.detachAll(tx, announce, site)
      await recordAudit(tx, { did, actor, action: 'site.delete', subject: name })
      announce(siteChange('delete', site))
    })
  }

  /** The secret that `Role` rules check visitors' tokens against; null removes it. */
  setRoleSecret(site: SiteId, secret: string | null, actor: string): Promise<void> {
    const { did, name } = site
    return this.db.transact(async (tx, announce) => {
      if (!(await lockSite(tx, site))) throw noSuchSite(site)
      await tx`update sites set role_secret = ${secret} where did = ${did} and name = ${name}`
      await recordAudit(tx, { did, actor, action: secret ? 'role-secret.set' : 'role-secret.remove', subject: name })
      announce(siteChange('settings', site))
    })
  }

  async #checkCreatable(sql: Queries, site: SiteId): Promise<void> {
    await this.domains.checkDefaultSubdomain(sql, site)
    const limits = this.limitsOf(site.did)
    if (limits) await checkRoomForSite(sql, site, limits)
  }

  #summaries(did: string, name: string | null): Promise<SiteSummary[]> {
    return this.db.sql<SiteSummary[]>`
      ${siteSummaries(this.db.sql)}
      where s.did = ${did} and s.name = coalesce(${name}, s.name)
      order by s.name`
  }
}
