import { setTimeout as sleep } from 'node:timers/promises'
import type { Erasure } from '../../catalog/gc/erasures.ts'
import { StorageUnavailable } from '../../storage/errors.ts'

/** An erasure that takes longer has probably lost its collector, and will stay until it lapses. */
const PATIENCE_MS = 10_000
const POLL_MS = 50

/** Resolves once `find` gives no erasure. Throws `StorageUnavailable` if one of them is overdue. */
export async function awaitErasures(find: () => Promise<Erasure[]>, signal?: AbortSignal): Promise<void> {
  for (let found = await find(); found.length > 0; found = await find()) {
    if (found.some(({ ageMs }) => ageMs > PATIENCE_MS)) {
      throw new StorageUnavailable('Garbage collection was cut off while deleting files. Try again in 5 minutes.')
    }
    await sleep(POLL_MS, undefined, { signal })
  }
}
