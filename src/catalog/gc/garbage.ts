import type { Content } from '../../site/files.ts'
import type { SiteId } from '../../site/site-id.ts'
import { siteChange, trimChanges } from '../changes/log.ts'
import type { Database, Queries, Transaction } from '../database.ts'
import { LOCKS } from '../locks.ts'
import { lockSite } from '../sites/sites.ts'
import { beginDeletes, endDeletes, listPendingDeletes } from './pending-deletes.ts'
import { type Fragment, pruneDeploys, surplusDeploys } from './retention.ts'
import { isSweepPaused } from './sweep-pause.ts'

const CHANGES_KEPT = 100_000

export interface Amount {
  readonly blobs: number
  /** With their compressed forms. */
  readonly bytes: number
}

const unreferenced = (sql: Queries, abandonedBefore: Date): Fragment => sql`
  not exists (select from deploy_files where hash = blobs.hash)
  and not exists (select from uploads where hash = blobs.hash and received_at >= ${abandonedBefore})`

const marked = (sql: Queries): Fragment => sql`not stored and ${unreferenced(sql, new Date(0))}`

const storedBytes = (sql: Queries): Fragment => sql`size + coalesce(br_size, 0) + coalesce(gzip_size, 0)`

/** Waits for every transaction that is adding a reference to a blob, and keeps new ones out. */
async function excludePublishers(tx: Transaction): Promise<void> {
  await tx`select pg_advisory_xact_lock(${LOCKS.blobs})`
}

/**
 * The catalog's side of garbage collection. A blob is removed in two steps: `mark` commits that it no longer counts as
 * stored, and only then does `sweep` delete its objects. So a collector that dies half-way leaves no row that promises
 * missing bytes. A publisher that needs the blob in between stores it again, which keeps it.
 */
export class Garbage {
  constructor(
    private readonly db: Database,
    private readonly keepDeploys: number,
  ) {}

  /** What `prune`, `mark` and `sweep` would remove now. */
  async measure(abandonedBefore: Date): Promise<Amount & { readonly deploys: number }> {
    const { sql } = this.db
    const [amount] = await sql<[Amount & { deploys: number }]>`
      with surplus as (${surplusDeploys(sql, this.keepDeploys)})
      select (select count(*) from surplus) as deploys, count(*) as blobs,
        coalesce(sum(${storedBytes(sql)}), 0)::bigint as bytes
      from blobs
      where not exists (select from deploy_files where hash = blobs.hash and deploy not in (select seq from surplus))
        and not exists (select from uploads where hash = blobs.hash and received_at >= ${abandonedBefore})`
    return amount
  }

  /** Applies retention to the sites with surplus deploys, trims the change log, and gives the number deleted. */
  async prune(): Promise<number> {
    const { sql } = this.db
    let total = 0
    for (const site of await sql<
      SiteId[]
    >`select distinct did, name from (${surplusDeploys(sql, this.keepDeploys)}) surplus`) {
      total += await this.db.transact(async (tx, announce) => {
        await lockSite(tx, site)
        const pruned = await pruneDeploys(tx, this.keepDeploys, site)
        if (pruned > 0) announce(siteChange('update', site))
        return pruned
      })
    }
    await trimChanges(sql, CHANGES_KEPT)
    return total
  }

  mark(abandonedBefore: Date): Promise<void> {
    return this.db.transact(async (tx) => {
      await excludePublishers(tx)
      await tx`delete from uploads where received_at < ${abandonedBefore}`
      await tx`update blobs set stored = false where stored and ${unreferenced(tx, abandonedBefore)}`
    })
  }

  /**
   * Removes up to `limit` marked blobs that are still unused, and says how many, or null while sweeping is paused.
   * `erase` deletes their objects, outside any transaction, so it holds up only those who send these very blobs.
   */
  async sweep(limit: number, erase: (hashes: string[]) => Promise<unknown>): Promise<number | null> {
    const hashes = await this.#choose(limit)
    if (!hashes) return null
    await erase(hashes)
    return this.db.transact(async (tx) => {
      await excludePublishers(tx)
      await endDeletes(tx, hashes)
      return (await tx`delete from blobs where hash = any(${hashes}::text[]) and ${marked(tx)}`).count
    })
  }

  #choose(limit: number): Promise<string[] | null> {
    return this.db.transact(async (tx) => {
      await excludePublishers(tx)
      if (await isSweepPaused(tx)) return null
      const taken = (await listPendingDeletes(tx)).map(({ hash }) => hash)
      const chosen = await tx<Content[]>`
        select hash from blobs where ${marked(tx)} and hash <> all(${taken}::text[]) limit ${limit}`
      const hashes = chosen.map(({ hash }) => hash)
      await beginDeletes(tx, hashes)
      return hashes
    })
  }
}
