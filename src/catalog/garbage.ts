import type { Content } from '../site/files.ts'
import type { SiteId } from '../site/site-id.ts'
import { siteChange, trimChanges } from './changes.ts'
import type { Database, Queries, Sql, Transaction } from './database.ts'
import { LOCKS } from './locks.ts'
import { pruneDeploys } from './retention.ts'
import { lockSite } from './sites.ts'

const CHANGES_KEPT = 100_000

export interface Amount {
  readonly blobs: number
  /** With their compressed forms. */
  readonly bytes: number
}

type Fragment = ReturnType<Sql['unsafe']>

const unreferenced = (sql: Queries, abandonedBefore: Date): Fragment => sql`
  not exists (select from deploy_files where hash = blobs.hash)
  and not exists (select from uploads where hash = blobs.hash and received_at >= ${abandonedBefore})`

const storedBytes = (sql: Queries): Fragment => sql`size + coalesce(br_size, 0) + coalesce(gzip_size, 0)`

/** Waits for every transaction that is coming to rely on a blob, and keeps new ones out. */
async function excludePublishers(tx: Transaction): Promise<void> {
  await tx`select pg_advisory_xact_lock(${LOCKS.blobs})`
}

/**
 * The catalog's side of garbage collection. A blob goes in two transactions: `condemn` commits that it can't be
 * trusted to be stored, and only then does `sweep` delete its objects. So a collector that dies half-way leaves no
 * row that promises missing bytes, and a publisher that wants the blob in between stores it anew and saves it.
 */
export class Garbage {
  constructor(
    private readonly db: Database,
    private readonly keepDeploys: number,
  ) {}

  /** What `condemn` and `sweep` would remove now. */
  async measure(abandonedBefore: Date): Promise<Amount> {
    const { sql } = this.db
    const [amount] = await sql<[Amount]>`
      select count(*) as blobs, coalesce(sum(${storedBytes(sql)}), 0)::bigint as bytes
      from blobs where ${unreferenced(sql, abandonedBefore)}`
    return amount
  }

  /** Applies retention to sites that no deploy has tidied since it was lowered, and trims the change log. */
  async prune(): Promise<void> {
    const crowded = await this.db.sql<SiteId[]>`
      select did, site as name from deploys group by did, site having count(*) > ${this.keepDeploys}`
    for (const site of crowded) {
      await this.db.transact(async (tx, announce) => {
        await lockSite(tx, site)
        if ((await pruneDeploys(tx, this.keepDeploys, site)) > 0) announce(siteChange('update', site))
      })
    }
    await trimChanges(this.db.sql, CHANGES_KEPT)
  }

  condemn(abandonedBefore: Date): Promise<void> {
    return this.db.transact(async (tx) => {
      await excludePublishers(tx)
      await tx`delete from uploads where received_at < ${abandonedBefore}`
      await tx`update blobs set stored = false where stored and ${unreferenced(tx, abandonedBefore)}`
    })
  }

  /** Removes up to `limit` condemned blobs that still nobody wants. `erase` deletes their objects. */
  sweep(limit: number, erase: (hashes: string[]) => Promise<unknown>): Promise<Amount> {
    return this.db.transact(async (tx) => {
      await excludePublishers(tx)
      const doomed = await tx<Content[]>`
        delete from blobs where hash in (
          select hash from blobs where not stored and ${unreferenced(tx, new Date(0))} limit ${limit}
        ) returning hash, ${storedBytes(tx)} as size`
      await erase(doomed.map((blob) => blob.hash))
      return { blobs: doomed.length, bytes: doomed.reduce((sum, blob) => sum + blob.size, 0) }
    })
  }
}
