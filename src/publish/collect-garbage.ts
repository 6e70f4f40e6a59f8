import { blobKey } from '../catalog/blob-keys.ts'
import type { Amount, Garbage } from '../catalog/garbage.ts'
import type { ColdStore } from '../storage/types.ts'
import { inParallel } from './in-parallel.ts'

/** An upload that no deploy has used in this time is taken to be abandoned. */
const UPLOAD_GRACE_MS = 6 * 60 * 60 * 1000
/** A publisher of one of its blobs waits for the whole batch, so it is no more than can be deleted all at once. */
const BATCH = 16

export interface Collected extends Amount {
  /** Those beyond what retention keeps. */
  readonly deploys: number
  /** Whether blobs were left for the next run, because a backup, restore or verification is under way. */
  readonly postponed: boolean
}

export interface CollectOptions {
  readonly dryRun?: boolean
  /** Uploads from before this time are dropped. By default, those that are six hours old. */
  readonly abandonedBefore?: Date
  readonly signal?: AbortSignal
}

/** Removes the blobs that no kept deploy and no recent upload refers to. Safe beside publishers and other collectors. */
export async function collectGarbage(
  garbage: Garbage,
  cold: ColdStore,
  options: CollectOptions = {},
): Promise<Collected> {
  const abandonedBefore = options.abandonedBefore ?? new Date(Date.now() - UPLOAD_GRACE_MS)
  if (options.dryRun) return { ...(await garbage.measure(abandonedBefore)), postponed: false }

  const total = { deploys: await garbage.prune(), blobs: 0, bytes: 0 }
  await garbage.condemn(abandonedBefore)
  for (;;) {
    options.signal?.throwIfAborted()
    const swept = await garbage.sweep(BATCH, (hashes) =>
      inParallel(hashes, BATCH, (hash) => cold.deletePrefix(blobKey(hash))),
    )
    if (!swept) return { ...total, postponed: true }
    total.blobs += swept.blobs
    total.bytes += swept.bytes
    if (swept.blobs === 0) break
  }
  await cold.sweep(abandonedBefore)
  return { ...total, postponed: false }
}
