import type { FileEntry } from '../site/files.ts'
import type { Manifest } from '../site/manifest.ts'
import type { SiteId } from '../site/site-id.ts'
import { type BlobRow, blobOfRow } from './blobs.ts'
import type { Queries } from './database.ts'
import type { Source } from './sites.ts'

const ROWS_PER_FETCH = 2000

/** A verified domain. */
export interface DomainRecord {
  readonly name: string
  readonly dnsId: string | null
  readonly did: string
  readonly site: string | null
}

export interface SiteRecord extends SiteId {
  readonly source: Source
  readonly liveDeploy: string | null
  readonly roleSecret: string | null
  readonly active: boolean
  readonly takenDown: boolean
  /** Every kept deploy, the most recently replaced first. `retiredAt` is in epoch milliseconds. */
  readonly deploys: readonly { id: string; retiredAt: number | null }[]
}

/** All that an edge asks of Postgres. It only reads, so a replica will do. */
export class ServingQueries {
  constructor(private readonly sql: Queries) {}

  domains(names: readonly string[], dnsIds: readonly string[]): Promise<DomainRecord[]> {
    return this.sql<DomainRecord[]>`
      select name, dns_id, did, site from domains
      where verified and (name = any(${names}::text[]) or dns_id = any(${dnsIds}::text[]))`
  }

  sites(ids: readonly SiteId[]): Promise<SiteRecord[]> {
    return this.sql<SiteRecord[]>`
      select did, name, source, live_deploy, role_secret, active,
        exists (select from takedowns where did = sites.did and site in ('', sites.name)) as taken_down,
        (
          select coalesce(json_agg(
            json_build_object('id', id, 'retiredAt', floor(extract(epoch from retired_at) * 1000))
            order by retired_at desc nulls last
          ), '[]')
          from deploys where did = sites.did and site = sites.name
        ) as deploys
      from unnest(${ids.map((id) => id.did)}::text[], ${ids.map((id) => id.name)}::text[]) as wanted (did, name)
      join sites using (did, name) join owners using (did)`
  }

  /** Null if the deploy is no longer kept. */
  async manifest(deploy: string): Promise<Manifest | null> {
    const [head] = await this.sql<(Omit<Manifest, 'files'> & { seq: number; fileCount: number })[]>`
      select seq, file_count, rules, settings from deploys where id = ${deploy}`
    if (!head) return null

    const files = new Map<string, FileEntry>()
    // One string for each type, and not one for each file.
    const types = new Map<string, string>()
    const pages = this.sql<(BlobRow & { path: string; type: string })[]>`
      select path, type, hash, size, br_hash, br_size, gzip_hash, gzip_size
      from deploy_files join blobs using (hash) where deploy = ${head.seq}`.cursor(ROWS_PER_FETCH)
    for await (const rows of pages) {
      for (const row of rows) {
        const type = types.get(row.type) ?? row.type
        types.set(type, type)
        files.set(row.path, { ...blobOfRow(row), type })
      }
    }
    return files.size === head.fileCount ? { files, rules: head.rules, settings: head.settings } : null
  }
}
