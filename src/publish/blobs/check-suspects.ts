import { inParallel } from '../../async/parallel.ts'
import type { Queries } from '../../catalog/database.ts'
import { settleSuspect, suspectsAmong } from '../../catalog/sites/suspect-blobs.ts'
import type { Blob } from '../../site/files.ts'
import type { ColdStore } from '../../storage/types.ts'
import { objectsOf, problemOf } from './stored-objects.ts'

const READS_AT_ONCE = 8

async function isIntact(cold: ColdStore, blob: Blob): Promise<boolean> {
  for (const object of objectsOf(blob)) if (await problemOf(cold, object)) return false
  return true
}

/** Reads the blobs among `hashes` that were reported lost, and marks the damaged ones as not stored. */
export async function checkSuspects(sql: Queries, cold: ColdStore, hashes: readonly string[]): Promise<void> {
  for await (const suspects of suspectsAmong(sql, hashes)) {
    await inParallel(suspects, READS_AT_ONCE, async (blob) => settleSuspect(sql, blob.hash, await isIntact(cold, blob)))
  }
}
