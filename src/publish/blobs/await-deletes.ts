import { setTimeout as sleep } from 'node:timers/promises'
import type { PendingDelete } from '../../catalog/gc/pending-deletes.ts'
import { StorageUnavailable } from '../../storage/errors.ts'

/** A delete that takes longer was probably interrupted, and will stay until it expires. */
const MAX_WAIT_MS = 10_000
const POLL_MS = 50

/** Resolves once `find` returns no pending delete. Throws `StorageUnavailable` if one of them is overdue. */
export async function awaitDeletes(find: () => Promise<PendingDelete[]>, signal?: AbortSignal): Promise<void> {
  for (let found = await find(); found.length > 0; found = await find()) {
    if (found.some(({ ageMs }) => ageMs > MAX_WAIT_MS)) {
      throw new StorageUnavailable('Garbage collection was cut off while deleting files. Try again in 5 minutes.')
    }
    await sleep(POLL_MS, undefined, { signal })
  }
}
