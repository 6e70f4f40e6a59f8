import type { Logger } from 'pino'
import { type Repeating, repeat } from '../async/repeat.ts'
import type { Sql } from './database.ts'

export class Schedules {
  constructor(private readonly sql: Sql) {}

  /** Like `repeat`, but of all the processes on one database only one runs the task in each interval. */
  every(what: string, intervalMs: number, log: Logger, task: (signal: AbortSignal) => Promise<unknown>): Repeating {
    return repeat(what, Math.min(intervalMs / 4, 60_000), log, async (signal) => {
      const won = await this.sql`
        insert into schedules (task, started_at) values (${what}, now())
        on conflict (task) do update set started_at = now()
        where schedules.started_at <= now() - make_interval(secs => ${intervalMs / 1000})`
      if (won.count > 0) await task(signal)
    })
  }
}
