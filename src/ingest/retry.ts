import { setTimeout as sleep } from 'node:timers/promises'
import type { Logger } from 'pino'
import { Unavailable } from '../atproto/errors.ts'
import type { Repeating } from '../catalog/schedules.ts'
import { Refusal } from '../site/refusal.ts'

const FIRST_PAUSE_MS = 1000
const LAST_PAUSE_MS = 60_000

/** Runs `task` now, and again after each failure, until it ends or is refused. */
export function persist(what: string, log: Logger, task: (signal: AbortSignal) => Promise<void>): Repeating {
  const stopping = new AbortController()
  const { signal } = stopping
  async function attempts(): Promise<void> {
    for (let pauseMs = FIRST_PAUSE_MS; !signal.aborted; pauseMs = Math.min(pauseMs * 2, LAST_PAUSE_MS)) {
      try {
        return await task(signal)
      } catch (err) {
        if (signal.aborted) return
        if (err instanceof Refusal) return log.error({ reason: err.message }, `${what} was given up`)
        log.warn({ err }, `${what} failed, and will be resumed`)
        const askedMs = (err instanceof Unavailable && err.retryAfterMs) || 0
        await sleep(Math.max(pauseMs, askedMs), undefined, { signal }).catch(() => {})
      }
    }
  }
  const running = attempts()
  return {
    stop: (): Promise<void> => {
      stopping.abort()
      return running
    },
  }
}
