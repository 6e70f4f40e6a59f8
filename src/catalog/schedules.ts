import { setTimeout as sleep } from 'node:timers/promises'
import type { Logger } from 'pino'
import type { Queries } from './database.ts'

export interface Repeating {
  /** Resolves once the run in progress, if any, has ended. */
  stop(): Promise<void>
}

/** Runs `task` again and again, pausing before each run. A failure is logged under `what`. */
export function repeat(
  what: string,
  pauseMs: number,
  log: Logger,
  task: (signal: AbortSignal) => Promise<unknown>,
): Repeating {
  const stopping = new AbortController()
  const { signal } = stopping
  const running = (async (): Promise<void> => {
    while (!signal.aborted) {
      try {
        await sleep(pauseMs, undefined, { signal })
        await task(signal)
      } catch (err) {
        if (!signal.aborted) log.warn({ err }, `${what} failed`)
      }
    }
  })()
  return {
    stop: (): Promise<void> => {
      stopping.abort()
      return running
    },
  }
}

/** Like `repeat`, but of all the processes on one database only one runs the task in each interval. */
export function repeatOnce(
  sql: Queries,
  what: string,
  intervalMs: number,
  log: Logger,
  task: (signal: AbortSignal) => Promise<unknown>,
): Repeating {
  return repeat(what, Math.min(intervalMs / 4, 60_000), log, async (signal) => {
    const won = await sql`
      insert into schedules (task, started_at) values (${what}, now())
      on conflict (task) do update set started_at = now()
      where schedules.started_at <= now() - make_interval(secs => ${intervalMs / 1000})`
    if (won.count > 0) await task(signal)
  })
}

/** Stops waiting for `work` after `ms`. The work itself goes on. */
export function within<T>(ms: number, work: PromiseLike<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const late = (): void => reject(Object.assign(new Error(`No answer within ${ms} ms`), { code: 'ETIMEDOUT' }))
    const timer = setTimeout(late, ms)
    Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer))
  })
}
