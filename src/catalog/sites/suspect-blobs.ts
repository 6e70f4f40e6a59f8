// A reader may be wrong about a loss: an edge can have the wrong bucket, or ask for a form that has been replaced. So
// it only marks the blob as suspect, which changes nothing until a publisher has read the blob itself.
import { pagesOf } from '../../async/large-lists.ts'
import type { Blob } from '../../site/files.ts'
import type { Queries } from '../database.ts'
import { type BlobRow, blobOfRow } from './blobs.ts'

export async function reportSuspect(sql: Queries, hash: string): Promise<void> {
  await sql`update blobs set suspect = true where hash = ${hash} and stored and not suspect`
}

export async function* suspectsAmong(sql: Queries, hashes: readonly string[]): AsyncGenerator<Blob[]> {
  // There are seldom any, and then the hashes need not be sent.
  if ((await sql`select from blobs where suspect and stored order by hash limit 1`).length === 0) return
  for (const page of pagesOf(hashes)) {
    const rows = await sql<BlobRow[]>`select * from blobs where suspect and stored and hash = any(${page}::text[])`
    yield rows.map(blobOfRow)
  }
}

/** Only the first result counts, as its publisher may have stored the blob again by the time of a second. */
export async function settleSuspect(sql: Queries, hash: string, isIntact: boolean): Promise<void> {
  await sql`update blobs set suspect = false, stored = stored and ${isIntact} where hash = ${hash} and suspect`
}
