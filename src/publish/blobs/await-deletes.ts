import { setTimeout as sleep } from 'node:timers/promises'
import type { Erasure } from '../../catalog/gc/pending-deletes.ts'
import { StorageUnavailable } from '../../storage/errors.ts'

/** An erasure that takes longer was probably interrupted, and will stay until it expires. */
const MAX_WAIT_MS = 10_000
const POLL_MS = 50

/** Resolves once `find` returns no erasure. Throws `StorageUnavailable` if one of them is overdue. */
export async function awaitErasures(find: () => Promise<Erasure[]>, signal?: AbortSignal): Promise<void> {
  for (let found = await find(); found.length > 0; found = await find()) {
    if (found.some(({ ageMs }) => ageMs > MAX_WAIT_MS)) {
      throw new StorageUnavailable('Garbage collection was cut off while deleting files. Try again in 5 minutes.')
    }
    await sleep(POLL_MS, undefined, { signal })
  }
}
