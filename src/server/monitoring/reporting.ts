import { repeat } from '../../async/repeat.ts'
import { within } from '../../async/timeouts.ts'
import type { Runtime } from '../runtime.ts'

const REPORT_MS = 5000
const LAST_REPORT_MS = 2000

/**
 * Runs `store` every few seconds, and `last` at shutdown. Nothing depends on what they write, so a failure is logged
 * once however long it lasts, and never holds up a stop.
 */
export function keepReporting(
  { log, teardown, feed, ready, isWritable }: Runtime,
  what: string,
  store: () => Promise<void>,
  last = store,
): void {
  let failing = false
  async function attempt(write: () => Promise<void>): Promise<void> {
    if (!feed.reachable || !isWritable()) return
    try {
      await ready()
      await write()
      failing = false
    } catch (error) {
      if (!failing) log.warn({ reason: (error as Error).message }, `${what} can't be stored`)
      failing = true
    }
  }
  const regular = repeat(`${what} reports`, REPORT_MS, log, () => attempt(store))
  const finish = async (): Promise<void> => {
    await regular.stop()
    await attempt(last)
  }
  teardown.add(() => within(LAST_REPORT_MS, finish()).catch(() => {}))
}
