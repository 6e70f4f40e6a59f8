import { setTimeout as sleep } from 'node:timers/promises'
import type { Logger } from 'pino'

export interface Repeating {
  /** Resolves once the run in progress, if any, has ended. */
  stop(): Promise<void>
}

/** Starts `task`, which must not reject. Stopping aborts its signal. */
export function inBackground(task: (signal: AbortSignal) => Promise<void>): Repeating {
  const stopping = new AbortController()
  const running = task(stopping.signal)
  return {
    stop: (): Promise<void> => {
      stopping.abort()
      return running
    },
  }
}

/** Runs `task` again and again, pausing before each run. A failure is logged under `what`. */
export function repeat(
  what: string,
  pauseMs: number,
  log: Logger,
  task: (signal: AbortSignal) => Promise<unknown>,
): Repeating {
  return inBackground(async (signal) => {
    while (!signal.aborted) {
      try {
        await sleep(pauseMs, undefined, { signal })
        await task(signal)
      } catch (err) {
        if (!signal.aborted) log.warn({ err }, `${what} failed`)
      }
    }
  })
}
