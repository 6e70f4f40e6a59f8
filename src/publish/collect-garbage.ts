import { blobKey } from '../catalog/blob-keys.ts'
import type { Amount, Garbage } from '../catalog/garbage.ts'
import type { ColdStore } from '../storage/types.ts'
import { inParallel } from './in-parallel.ts'

/** An upload that no deploy has used in this time is taken to be abandoned. */
const UPLOAD_GRACE_MS = 6 * 60 * 60 * 1000
/** Publishers wait while a batch is deleted, so it is small. */
const BATCH = 64
const DELETES_AT_ONCE = 8

export interface CollectOptions {
  readonly dryRun?: boolean
  readonly signal?: AbortSignal
}

/** Removes the blobs that no kept deploy and no recent upload refers to. Safe beside publishers and other collectors. */
export async function collectGarbage(garbage: Garbage, cold: ColdStore, options: CollectOptions = {}): Promise<Amount> {
  const abandonedBefore = new Date(Date.now() - UPLOAD_GRACE_MS)
  if (options.dryRun) return garbage.measure(abandonedBefore)

  await garbage.prune()
  await garbage.condemn(abandonedBefore)
  const total = { blobs: 0, bytes: 0 }
  for (let swept = BATCH; swept === BATCH; ) {
    options.signal?.throwIfAborted()
    const { blobs, bytes } = await garbage.sweep(BATCH, (hashes) =>
      inParallel(hashes, DELETES_AT_ONCE, (hash) => cold.deletePrefix(blobKey(hash))),
    )
    total.blobs += blobs
    total.bytes += bytes
    swept = blobs
  }
  await cold.sweep(abandonedBefore)
  return total
}
