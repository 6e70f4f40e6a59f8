import type { Encoding, FileEntry } from '../../site/files.ts'
import type { HeaderBlock, Manifest, RedirectRule, Rules } from '../../site/manifest.ts'
import type { SiteId } from '../../site/site-id.ts'
import type { Source } from '../../site/sources.ts'
import type { Queries } from '../database.ts'
import { type BlobRow, blobOfRow } from './blobs.ts'

const ROWS_PER_FETCH = 2000
/** More rules than this are read in pages, as parsing them at once would hold up visitors. */
const MAX_RULE_CHARACTERS = 500_000

type FileRow = BlobRow & { path: string; type: string; immutable: boolean | null; encoding: Encoding | null }
type DeployHead = Omit<Manifest, 'files'> & { seq: number; fileCount: number }

/** A verified domain. */
export interface DomainRecord {
  readonly name: string
  readonly dnsId: string | null
  readonly did: string
  readonly site: string | null
  /** In epoch milliseconds. */
  readonly mappedAt: number
}

export interface SiteRecord extends SiteId {
  readonly source: Source
  readonly liveDeploy: string | null
  readonly roleSecret: string | null
  /** In epoch milliseconds. */
  readonly modifiedAt: number
  readonly active: boolean
  readonly takenDown: boolean
  /** Every kept deploy, the most recently replaced first. `retiredAt` is in epoch milliseconds. */
  readonly deploys: readonly { id: string; retiredAt: number | null }[]
}

const entryOf = (row: FileRow, type: string): FileEntry => ({
  ...blobOfRow(row),
  type,
  immutable: row.immutable ?? undefined,
  encoding: row.encoding ?? undefined,
})

/** All that an edge asks of Postgres. It only reads, so a replica will do. */
export class ServingQueries {
  constructor(private readonly sql: Queries) {}

  domains(names: readonly string[], dnsIds: readonly string[]): Promise<DomainRecord[]> {
    return this.sql<DomainRecord[]>`
      select name, dns_id, did, site, (extract(epoch from mapped_at) * 1000)::bigint as mapped_at from domains
      where verified and (name = any(${names}::text[]) or dns_id = any(${dnsIds}::text[]))`
  }

  sites(ids: readonly SiteId[]): Promise<SiteRecord[]> {
    return this.sql<SiteRecord[]>`
      select did, name, source, live_deploy, role_secret, active,
        (extract(epoch from modified_at) * 1000)::bigint as modified_at,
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
    const head = await this.#head(deploy)
    if (!head) return null

    const files = new Map<string, FileEntry>()
    // One string for each type, and not one for each file.
    const types = new Map<string, string>()
    const pages = this.sql<FileRow[]>`
      select path, type, encoding, hashed and not reused as immutable, hash, size, br_hash, br_size, gzip_hash, gzip_size
      from deploy_files join blobs using (hash) where deploy = ${head.seq}
      ${head.settings.directoryListing ? this.sql`order by path` : this.sql``}`.cursor(ROWS_PER_FETCH)
    for await (const rows of pages) {
      for (const row of rows) {
        const type = types.get(row.type) ?? row.type
        types.set(type, type)
        files.set(row.path, entryOf(row, type))
      }
    }
    return files.size === head.fileCount ? { files, rules: head.rules, settings: head.settings } : null
  }

  /** A manifest without its files. */
  async rules(deploy: string): Promise<Manifest | null> {
    const head = await this.#head(deploy)
    return head ? { files: new Map(), rules: head.rules, settings: head.settings } : null
  }

  /** Single files, each named as `<deploy>/<path>`. */
  async files(names: readonly string[]): Promise<Map<string, FileEntry>> {
    const rows = await this.sql<(FileRow & { name: string })[]>`
      select name, type, encoding, hashed and not reused as immutable, hash, size, br_hash, br_size, gzip_hash, gzip_size
      from unnest(${names}::text[]) as wanted (name)
      join deploys on id = split_part(name, '/', 1)
      cross join lateral (
        select type, encoding, hash, hashed, reused from deploy_files
        where deploy = seq and path = substr(name, length(id) + 2) collate "C" limit 1
      ) file
      join blobs using (hash)`
    return new Map(rows.map((row) => [row.name, entryOf(row, row.type)]))
  }

  async #head(deploy: string): Promise<DeployHead | undefined> {
    const [head] = await this.sql<(Omit<DeployHead, 'rules'> & { rules: Rules; isPaged: boolean })[]>`
      select seq, file_count, settings, is_paged,
        case when is_paged then json_build_object('version', rules -> 'version') else rules end as rules
      from deploys, lateral (select octet_length(rules::text) > ${MAX_RULE_CHARACTERS} as is_paged) length
      where id = ${deploy}`
    if (!head?.isPaged) return head
    const lists = await this.#rulesInPages(head.seq)
    return lists && { ...head, rules: { ...head.rules, ...lists } }
  }

  /** One query, so that a deploy that is removed meanwhile can't come back with only some of its guards. */
  async #rulesInPages(seq: number): Promise<Omit<Rules, 'version'> | undefined> {
    const lists = { redirects: [] as RedirectRule[], headers: [] as HeaderBlock[] }
    const pages = this.sql<{ list: keyof typeof lists; rule: RedirectRule & HeaderBlock; place: number }[]>`
      select list, rule, place
      from deploys, unnest(array['redirects', 'headers']) as list,
        json_array_elements(rules -> list) with ordinality as element (rule, place)
      where seq = ${seq}`.cursor(ROWS_PER_FETCH)
    for await (const rows of pages) for (const { list, rule, place } of rows) lists[list][place - 1] = rule
    return lists.redirects.length + lists.headers.length > 0 ? lists : undefined
  }
}
