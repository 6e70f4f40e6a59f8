import { setTimeout as sleep } from 'node:timers/promises'
import { within } from '../../async/timeouts.ts'
import { Unavailable } from '../../async/unavailable.ts'

const BATCH_SIZE = 500
const MAX_WAITING = 5000
const QUERY_WAIT_MS = 20_000
const SPACING_MS = 5

interface Waiter<T> {
  readonly key: string
  resolve(value: T | null): void
  reject(error: unknown): void
}

/**
 * Batches look-ups of single keys. Keys requested during a query share the next one, so a flood of unknown names costs
 * Postgres one query at a time. A key never joins a query that has already been sent.
 */
export function batched<T>(
  query: (keys: string[]) => Promise<ReadonlyMap<string, T>>,
): (key: string) => Promise<T | null> {
  const waiting: Waiter<T>[] = []
  let running = false

  async function run(): Promise<void> {
    running = true
    while (waiting.length > 0) {
      const batch = waiting.splice(0, BATCH_SIZE)
      try {
        const found = await within(QUERY_WAIT_MS, query(batch.map(({ key }) => key)))
        for (const { key, resolve } of batch) resolve(found.get(key) ?? null)
      } catch (error) {
        for (const { reject } of batch) reject(error)
      }
      await sleep(SPACING_MS)
    }
    running = false
  }

  return (key) =>
    new Promise((resolve, reject) => {
      if (waiting.length >= MAX_WAITING) throw new Unavailable('Too many look-ups are waiting')
      waiting.push({ key, resolve, reject })
      if (!running) void run()
    })
}
