import { repeat } from '../../async/repeat.ts'
import { within } from '../../async/timeouts.ts'
import type { Context } from '../context.ts'

const REPORT_MS = 5000
const LAST_REPORT_MS = 2000

/**
 * Writes monitoring data to the catalog. Nothing depends on that data, so a failure is logged once however long it
 * lasts, and never holds up a shutdown.
 */
export class Reporter {
  constructor(
    private readonly context: Context,
    private readonly ready: () => Promise<void>,
    private readonly canWrite: () => boolean,
  ) {}

  /** Runs `store` every few seconds, and `last` at shutdown. */
  add(what: string, store: () => Promise<void>, last: () => Promise<void>): void {
    const { log, teardown } = this.context
    let failing = false
    const attempt = async (write: () => Promise<void>): Promise<void> => {
      if (!this.canWrite()) return
      try {
        await this.ready()
        await write()
        failing = false
      } catch (error) {
        if (!failing) log.warn({ reason: (error as Error).message }, `${what} can't be stored`)
        failing = true
      }
    }
    const regular = repeat(`${what} reports`, REPORT_MS, log, () => attempt(store))
    const finish = (): Promise<void> => regular.stop().then(() => attempt(last))
    teardown.add(() => within(LAST_REPORT_MS, finish()).catch(() => {}))
  }
}
