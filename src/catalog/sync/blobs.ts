import type { Content } from '../../site/files.ts'
import type { SiteId } from '../../site/site-id.ts'
import type { Sql } from '../database.ts'

const MAX_ORIGINS = 4

/** What the blobs of each owner's PDS decoded to. An origin is plain JSON that says how to fetch one again. */
export class SyncBlobs {
  constructor(private readonly sql: Sql) {}

  /** Key → hash, for those that were seen before. The content may have been collected since. */
  async hashes(did: string, keys: readonly string[]): Promise<Map<string, string>> {
    const rows = await this.sql<{ key: string; hash: string }[]>`
      select key, hash from sync_blobs where did = ${did} and key = any(${keys}::text[])`
    return new Map(rows.map(({ key, hash }) => [key, hash]))
  }

  async remember(did: string, blobs: readonly { key: string; hash: string; origin: object }[]): Promise<void> {
    // As text, since Postgres can't take apart JSON that holds every string that a record may.
    const origins = blobs.map(({ origin }) => JSON.stringify(origin))
    await this.sql`
      insert into sync_blobs (did, key, hash, origin)
      select ${did}, key, hash, origin::json from unnest(
        ${blobs.map(({ key }) => key)}::text[], ${blobs.map(({ hash }) => hash)}::text[], ${origins}::text[]
      ) as blob (key, hash, origin)
      order by key
      on conflict (did, key) do update set seen_at = now()`
  }

  /** The latest first. Equal content can have several CIDs, and the PDS may have dropped some. */
  async origins<Origin>(did: string, hash: string): Promise<Origin[]> {
    const rows = await this.sql<{ origin: Origin }[]>`
      select origin from sync_blobs where hash = ${hash} and did = ${did} order by seen_at desc limit ${MAX_ORIGINS}`
    return rows.map(({ origin }) => origin)
  }

  /** False if that was known already. */
  async reportLost(did: string, hash: string): Promise<boolean> {
    const marked = await this.sql`update sync_blobs set lost = true where hash = ${hash} and did = ${did} and not lost`
    return marked.count > 0
  }

  /** Each report is given once. */
  takeLost(did: string): Promise<Content[]> {
    return this.sql<Content[]>`
      with taken as (update sync_blobs set lost = false where did = ${did} and lost returning hash)
      select hash, size from blobs where hash in (select hash from taken)`
  }

  /** The blobs of a site's live deploy that are lost, or suspected of it. */
  lostOrSuspect({ did, name }: SiteId): Promise<Content[]> {
    return this.sql<Content[]>`
      select hash, size from blobs where (suspect or not stored) and hash in (
        select hash from sites s join deploys on id = live_deploy join deploy_files on deploy = seq
        where s.did = ${did} and name = ${name}
      )`
  }

  /** Makes the next publisher that has these bytes write them to the cold tier. */
  async markUnstored(hash: string): Promise<void> {
    await this.sql`update blobs set stored = false where hash = ${hash}`
  }
}
