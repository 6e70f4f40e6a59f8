import type { Sql } from '../database.ts'
import type { Domain } from '../domains/domains.ts'
import { type SiteSummary, siteSummaries } from '../sites/sites.ts'

export interface Totals {
  readonly owners: number
  readonly sites: number
  readonly deploys: number
  /** Distinct files in the cold tier. */
  readonly blobs: number
  /** Those files and their compressed forms. */
  readonly storedBytes: number
  /** What the kept deploys would take if equal files were not shared. */
  readonly deployedBytes: number
}

export interface OwnerSize {
  readonly did: string
  readonly sites: number
  /** Of their live deploys. */
  readonly bytes: number
}

/** The operator's view across all owners. Searches match any part of a name or a DID, in either case. */
export class Overview {
  constructor(
    private readonly sql: Sql,
    private readonly baseHost: string,
  ) {}

  async totals(): Promise<Totals> {
    const [totals] = await this.sql<[Totals]>`
      select * from
        (select count(distinct did) as owners, count(*) as sites from sites) sites,
        (select count(*) as deploys, coalesce(sum(bytes), 0)::bigint as deployed_bytes from deploys) deploys,
        (
          select count(*) as blobs,
            coalesce(sum(size + coalesce(br_size, 0) + coalesce(gzip_size, 0)), 0)::bigint as stored_bytes
          from blobs where stored
        ) blobs`
    return totals
  }

  largestOwners(limit: number): Promise<OwnerSize[]> {
    return this.sql<OwnerSize[]>`
      select s.did, count(*) as sites, coalesce(sum(bytes), 0)::bigint as bytes
      from sites s left join deploys on id = live_deploy
      group by s.did order by 3 desc, 1 limit ${limit}`
  }

  /** The most recently changed first. A site is also found by its domains. */
  sites(text: string, limit: number): Promise<SiteSummary[]> {
    const wanted = text.toLowerCase()
    return this.sql<SiteSummary[]>`
      ${siteSummaries(this.sql)}
      where strpos(lower(s.did || '/' || s.name), ${wanted}) > 0 or (s.did, s.name) in (
        select did, site from domains
        where strpos(case when dns_id is null then name || '.' || ${this.baseHost} else name end, ${wanted}) > 0
      )
      order by updated_at desc limit ${limit}`
  }

  /** The newest first. */
  domains(text: string, limit: number): Promise<Domain[]> {
    const wanted = text.toLowerCase()
    return this.sql<Domain[]>`
      select * from domains
      where strpos(case when dns_id is null then name || '.' || ${this.baseHost} else name end, ${wanted}) > 0
        or strpos(lower(did || '/' || coalesce(site, '')), ${wanted}) > 0
      order by created_at desc limit ${limit}`
  }
}
