import type { Blob } from '../../site/files.ts'
import type { Queries } from '../database.ts'
import { type BlobRow, blobOfRow } from '../sites/blobs.ts'

const PAGE_SIZE = 500

export interface KeptBlob extends Blob {
  /** False once it has been found damaged. */
  readonly stored: boolean
}

/** A file of a kept deploy. */
export interface BlobUse {
  readonly did: string
  readonly site: string
  readonly deploy: string
  readonly live: boolean
  readonly path: string
}

/** The blobs of every kept deploy, in pages. No connection is held between two pages. */
export async function* keptBlobs(sql: Queries): AsyncGenerator<KeptBlob[]> {
  for (let after = ''; ; ) {
    const rows = await sql<(BlobRow & { stored: boolean })[]>`
      select hash, size, stored, br_hash, br_size, gzip_hash, gzip_size from blobs
      where hash > ${after} and exists (select from deploy_files where hash = blobs.hash)
      order by hash limit ${PAGE_SIZE}`
    const last = rows.at(-1)
    if (!last) return
    yield rows.map((row) => ({ ...blobOfRow(row), stored: row.stored }))
    after = last.hash
  }
}

/** Live deploys first. */
export const usesOf = (sql: Queries, hash: string, limit: number): Promise<BlobUse[]> => sql<BlobUse[]>`
  select d.did, site, id as deploy, id is not distinct from live_deploy as live, path
  from deploy_files join deploys d on deploy = seq join sites s on (s.did, s.name) = (d.did, d.site)
  where hash = ${hash} order by live desc, seq desc, path limit ${limit}`

/** Records whether a kept blob was intact when read. A damaged one is stored again by the next deploy that has it. */
export async function recordIntact(sql: Queries, hash: string, isIntact: boolean): Promise<void> {
  await sql`
    update blobs set stored = ${isIntact} where hash = ${hash} and exists (select from deploy_files where hash = ${hash})`
}
