import { inParallel } from '../../async/parallel.ts'
import type { Amount, Garbage } from '../../catalog/gc/garbage.ts'
import { blobKey } from '../../catalog/sites/blob-keys.ts'
import type { ColdStore, Erased } from '../../storage/types.ts'

/** An upload that no deploy has used in this time is taken to be abandoned. */
const UPLOAD_GRACE_MS = 6 * 60 * 60 * 1000
/** Small enough to delete in parallel, because a deploy that needs one of its blobs waits for the whole batch. */
const BATCH = 16

export interface Collected extends Amount {
  /** Old deploys that were past the retention limit. */
  readonly deploys: number
  /** Not part of `bytes`: old versions that the bucket would not delete. A dry run can't know them, and reports 0. */
  readonly retainedBytes: number
  /** Whether blobs were left for the next run, because a backup, restore or verification is under way. */
  readonly postponed: boolean
}

export interface CollectOptions {
  readonly dryRun?: boolean
  /** Uploads from before this time are dropped. By default, those that are six hours old. */
  readonly abandonedBefore?: Date
  readonly signal?: AbortSignal
}

/** Counts what the store had, since the catalog also lists blobs that were lost or never written. */
async function erase(cold: ColdStore, prefix: string): Promise<Erased> {
  if (cold.erasePrefix) return cold.erasePrefix(prefix)
  let freedBytes = 0
  for await (const { size } of cold.list(prefix)) freedBytes += size
  await cold.deletePrefix(prefix)
  return { freedBytes, retainedBytes: 0 }
}

/** Removes the blobs that no kept deploy and no recent upload refers to. Safe beside publishers and other collectors. */
export async function collectGarbage(
  garbage: Garbage,
  cold: ColdStore,
  options: CollectOptions = {},
): Promise<Collected> {
  const abandonedBefore = options.abandonedBefore ?? new Date(Date.now() - UPLOAD_GRACE_MS)
  if (options.dryRun) return { ...(await garbage.measure(abandonedBefore)), retainedBytes: 0, postponed: false }

  const total = { deploys: await garbage.prune(), blobs: 0, bytes: 0, retainedBytes: 0 }
  await garbage.mark(abandonedBefore)
  for (;;) {
    options.signal?.throwIfAborted()
    const swept = await garbage.sweep(BATCH, (hashes) =>
      inParallel(hashes, BATCH, async (hash) => {
        const { freedBytes, retainedBytes } = await erase(cold, blobKey(hash))
        total.bytes += freedBytes
        total.retainedBytes += retainedBytes
      }),
    )
    if (swept === null) return { ...total, postponed: true }
    if (swept === 0) break
    total.blobs += swept
  }
  await cold.sweep(abandonedBefore)
  return { ...total, postponed: false }
}
