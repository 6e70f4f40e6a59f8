import type { SiteId } from '../../site/site-id.ts'
import type { Sql, Transaction } from '../database.ts'

export interface SyncedVersion {
  readonly revision: string
  /** AT-URI → CID. */
  readonly records: Readonly<Record<string, string>>
}

/** The records that each site was made from, which tell what to sync when a repository changes. */
export class SyncRecords {
  constructor(private readonly sql: Sql) {}

  /** What was last published from the PDS, whether or not it is live. It is deleted with the site. */
  async version({ did, name }: SiteId): Promise<SyncedVersion | undefined> {
    const [version] = await this.sql<SyncedVersion[]>`
      select revision, records from sync_versions where did = ${did} and name = ${name}`
    return version
  }

  async saveVersion(tx: Transaction, { did, name }: SiteId, { revision, records }: SyncedVersion): Promise<void> {
    await tx`
      insert into sync_versions values (${did}, ${name}, ${revision}, ${JSON.stringify(records)}::text::json)
      on conflict (did, name) do update set revision = excluded.revision, records = excluded.records`
  }

  async addMount({ did, name }: SiteId, repo: string, uri: string): Promise<void> {
    await this.sql`insert into sync_mounts values (${did}, ${name}, ${repo}, ${uri}) on conflict do nothing`
  }

  async keepMounts({ did, name }: SiteId, uris: readonly string[]): Promise<void> {
    await this.sql`delete from sync_mounts where did = ${did} and name = ${name} and uri <> all(${uris}::text[])`
  }

  /** The sites that mount this subfs record, or without `uri` any record of the repository. */
  mounting(repo: string, uri?: string): Promise<SiteId[]> {
    return this.sql<SiteId[]>`
      select distinct did, name from sync_mounts where repo = ${repo} and uri = coalesce(${uri ?? null}, uri)`
  }

  /** The owners who are served but not `allowed`, or allowed but not served. Undefined allows everyone. */
  async ownersOutOfDate(allowed: readonly string[] | undefined): Promise<string[]> {
    const rows = await this.sql<{ did: string }[]>`
      select did from owners
      where active <> (${allowed === undefined} or did = any(${allowed ?? []}::text[]))
        and (not active or exists (select from sites where did = owners.did and source = 'pds'))`
    return rows.map(({ did }) => did)
  }

  /** Every DID whose account or identity matters here. */
  async dids(): Promise<string[]> {
    const rows = await this.sql<{ did: string }[]>`
      select did from owners union select did from sync_jobs union select repo from sync_mounts
      union select did from account_statuses`
    return rows.map(({ did }) => did)
  }
}
