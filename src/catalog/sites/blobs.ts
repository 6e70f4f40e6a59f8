import { pagesOf, sortInTurns } from '../../async/large-lists.ts'
import { inTurns } from '../../async/turns.ts'
import { formatBytes } from '../../site/bytes.ts'
import type { Blob, Content } from '../../site/files.ts'
import { Refusal } from '../../site/refusal.ts'
import type { Signature } from '../../site/signature.ts'
import type { SiteId } from '../../site/site-id.ts'
import { checkPendingUploads, type LimitsOf } from '../accounts/owner-limits.ts'
import { lockOwner } from '../accounts/owners.ts'
import type { Database, Queries, Transaction } from '../database.ts'
import { listPendingDeletes, type PendingDelete } from '../gc/pending-deletes.ts'
import { LOCKS } from '../locks.ts'
import type { Check } from './sites.ts'

export interface ReceivedBlob extends Content {
  /** Whether the bytes are UTF-8 text. */
  readonly utf8: boolean
  /** Null for a blob that was stored before signatures were. */
  readonly signature: Signature | null
}

export interface BlobRow extends Content {
  readonly brHash: string | null
  readonly brSize: number | null
  readonly gzipHash: string | null
  readonly gzipSize: number | null
}

export interface Usage {
  /** Every distinct file of the owner's kept deploys and pending uploads, uncompressed. */
  readonly bytes: number
  readonly quota: number | null
}

interface Footprint {
  readonly used: number
  /** The size of the owner's largest blob. */
  readonly largest: number
}

export interface Room extends Footprint {
  readonly quota: number
}

/** The quota of an owner who has none of their own; null for no limit. */
export type DefaultQuota = (did: string) => number | null

const form = (hash: string | null, size: number | null): Content | undefined =>
  hash === null || size === null ? undefined : { hash, size }

export const blobOfRow = (row: BlobRow): Blob => ({
  hash: row.hash,
  size: row.size,
  br: form(row.brHash, row.brSize),
  gzip: form(row.gzipHash, row.gzipSize),
})

/** Keeps garbage collection from removing any blob until this transaction ends. */
export async function holdBlobs(tx: Transaction): Promise<void> {
  await tx`select pg_advisory_xact_lock_shared(${LOCKS.blobs})`
}

export const pastQuota = (total: string, quota: number): Refusal =>
  new Refusal(
    'QuotaExceeded',
    `With these files you would store ${total}, past your quota of ${formatBytes(quota)}. ` +
      'Delete a site or some old deploys, or ask the operator for more.',
  )

async function footprintOf(sql: Queries, did: string): Promise<Footprint> {
  const [footprint] = await sql<[Footprint]>`
    with owned as (
      select hash from deploy_files join deploys on deploy = seq where did = ${did}
      union select hash from uploads where did = ${did}
    )
    select coalesce(sum(size), 0)::bigint as used, coalesce(max(size), 0) as largest from blobs join owned using (hash)`
  return footprint
}

/** Gives the hashes that the cold tier lacks. */
async function noteReceived(
  tx: Transaction,
  { did, name }: SiteId,
  blobs: readonly ReceivedBlob[],
): Promise<Content[]> {
  const hashes = blobs.map((blob) => blob.hash)
  await tx`
    insert into blobs (hash, size, utf8, signature)
    select * from unnest(
      ${hashes}::text[], ${blobs.map((blob) => blob.size)}::bigint[], ${blobs.map((blob) => blob.utf8)}::boolean[],
      ${blobs.map((blob) => blob.signature)}::text[]
    ) order by 1
    on conflict do nothing`
  await tx`
    insert into uploads (did, site, hash) select ${did}, ${name}, unnest(${hashes}::text[])
    on conflict (did, site, hash) do update set received_at = now()`
  return tx<Content[]>`select hash from blobs where hash = any(${hashes}::text[]) and not stored`
}

/**
 * Which blobs exist, and who may use them. `offset 0` makes Postgres look each hash up by its index: with out-of-date
 * statistics it might read all of an owner's files for each page of hashes.
 */
export class Blobs {
  constructor(
    private readonly db: Database,
    private readonly defaultQuota: DefaultQuota,
    private readonly limitsOf: LimitsOf,
  ) {}

  /**
   * Those of `hashes` that are stored and that this owner has sent before, to `site` if one is named.
   * What only others have sent is left out, so that naming a hash neither reveals nor yields their files.
   */
  async held(did: string, site: string | null, hashes: readonly string[]): Promise<Map<string, ReceivedBlob>> {
    const held = new Map<string, ReceivedBlob>()
    for (const page of pagesOf(hashes)) {
      const blobs = await this.db.sql<ReceivedBlob[]>`
        select hash, size, utf8, signature from blobs
        where hash = any(${page}::text[]) and stored and (
          exists (select from uploads where hash = blobs.hash and did = ${did} and site = coalesce(${site}, site) offset 0)
          or exists (
            select from deploy_files join deploys on deploy = seq
            where hash = blobs.hash and did = ${did} and site = coalesce(${site}, site) offset 0
          )
        )`
      for (const blob of blobs) held.set(blob.hash, blob)
    }
    return held
  }

  /** What these distinct blobs would add to the owner's usage. */
  async unownedBytes(did: string, blobs: readonly Content[], sql: Queries = this.db.sql): Promise<number> {
    let total = 0
    for (const page of pagesOf(blobs)) {
      const [{ bytes }] = await sql<[{ bytes: number }]>`
        select coalesce(sum(size), 0)::bigint as bytes
        from unnest(${page.map((blob) => blob.hash)}::text[], ${page.map((blob) => blob.size)}::bigint[])
          as new (hash, size)
        where not exists (select from uploads where hash = new.hash and did = ${did} offset 0)
          and not exists (
            select from deploy_files join deploys on deploy = seq where hash = new.hash and did = ${did} offset 0
          )`
      total += bytes
    }
    return total
  }

  /**
   * Notes that the owner has sent these bytes, which keeps them from being collected, and gives the hashes that the
   * cold tier still lacks. Refuses them all if they don't fit the owner's quota, or if `recheck` throws.
   */
  async receive(site: SiteId, byHash: ReadonlyMap<string, ReceivedBlob>, recheck?: Check): Promise<Set<string>> {
    const blobs: ReceivedBlob[] = []
    // Sorted, or two owners who send the same files could deadlock.
    await inTurns(await sortInTurns([...byHash.keys()]), (hash) => blobs.push(byHash.get(hash) as ReceivedBlob))
    return this.db.transact(async (tx) => {
      await holdBlobs(tx)
      await lockOwner(tx, site.did)
      await recheck?.(tx)
      await this.#checkQuota(tx, site.did, blobs)
      const missing = new Set<string>()
      for (const page of pagesOf(blobs)) for (const { hash } of await noteReceived(tx, site, page)) missing.add(hash)
      const limits = this.limitsOf(site.did)
      if (limits) await checkPendingUploads(tx, site, limits)
      return missing
    })
  }

  /** The smallest `limit` of the blobs that were sent for a site and that its live deploy lacks. None if it has none. */
  async upcoming({ did, name }: SiteId, limit: number): Promise<Blob[]> {
    const rows = await this.db.sql<BlobRow[]>`
      with live as (select seq from sites s join deploys on id = live_deploy where s.did = ${did} and name = ${name})
      select hash, size, br_hash, br_size, gzip_hash, gzip_size from live, uploads join blobs using (hash)
      where did = ${did} and site = ${name} and stored
        and not exists (select from deploy_files where hash = blobs.hash and deploy = live.seq)
      order by size limit ${limit}`
    return rows.map(blobOfRow)
  }

  /** Those of `hashes` that may not be written yet. No delete begins for a blob that has been received. */
  async pendingDeletes(hashes: ReadonlySet<string>): Promise<PendingDelete[]> {
    return (await listPendingDeletes(this.db.sql)).filter(({ hash }) => hashes.has(hash))
  }

  /**
   * Call it only once the blobs and their forms are durable. A blob whose upload has been dropped meanwhile is left as
   * it is, since a collector may have begun on its objects.
   */
  async markStored(blobs: readonly Blob[]): Promise<void> {
    const rows = JSON.stringify(blobs.map(({ hash, br, gzip }) => ({ hash, br, gzip })))
    await this.db.sql`
      with new as (
        select new.* from json_to_recordset(${rows}::text::json) as new (hash text, br json, gzip json)
        join blobs using (hash) where not stored and exists (select from uploads where hash = new.hash)
        order by hash for no key update of blobs
      )
      update blobs set stored = true,
        br_hash = br->>'hash', br_size = (br->>'size')::bigint,
        gzip_hash = gzip->>'hash', gzip_size = (gzip->>'size')::bigint
      from new where blobs.hash = new.hash`
  }

  /** By hash. This only saves a later deploy a read, so locked rows are skipped. */
  async noteSignatures(signatures: ReadonlyMap<string, Signature>): Promise<void> {
    for (const page of pagesOf([...signatures])) {
      await this.db.sql`
        with new as (
          select new.*
          from unnest(${page.map(([hash]) => hash)}::text[], ${page.map(([, signature]) => signature)}::text[])
            as new (hash, signature)
          join blobs using (hash) for no key update of blobs skip locked
        )
        update blobs set signature = new.signature from new where blobs.hash = new.hash`
    }
  }

  async usage(did: string): Promise<Usage> {
    return { bytes: (await footprintOf(this.db.sql, did)).used, quota: await this.#quota(this.db.sql, did) }
  }

  /** Null if the owner has no quota. */
  async room(did: string): Promise<Room | null> {
    const quota = await this.#quota(this.db.sql, did)
    return quota === null ? null : { ...(await footprintOf(this.db.sql, did)), quota }
  }

  async #quota(sql: Queries, did: string): Promise<number | null> {
    const [owner] = await sql<{ quotaBytes: number | null }[]>`select quota_bytes from owners where did = ${did}`
    return owner?.quotaBytes ?? this.defaultQuota(did)
  }

  async #checkQuota(tx: Transaction, did: string, incoming: readonly Content[]): Promise<void> {
    const quota = await this.#quota(tx, did)
    if (quota === null) return
    const added = await this.unownedBytes(did, incoming, tx)
    // An owner whose quota was lowered can still deploy what they have, or less.
    if (added === 0) return
    const total = added + (await footprintOf(tx, did)).used
    if (total > quota) throw pastQuota(formatBytes(total), quota)
  }
}
