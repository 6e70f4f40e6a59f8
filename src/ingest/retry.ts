import { setTimeout as sleep } from 'node:timers/promises'
import type { Logger } from 'pino'
import { backOffMs } from '../async/back-off.ts'
import type { Repeating } from '../async/repeat.ts'
import { inBackground } from '../async/repeat.ts'
import { Unavailable } from '../async/unavailable.ts'
import { Refusal } from '../site/refusal.ts'

const BACK_OFF = { firstMs: 1000, longestMs: 60_000 }

/** Runs `task` now, and again after each failure, until it ends or is refused. */
export function retryInBackground(what: string, log: Logger, task: (signal: AbortSignal) => Promise<void>): Repeating {
  return inBackground(async (signal) => {
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        return await task(signal)
      } catch (err) {
        if (signal.aborted) return
        if (err instanceof Refusal) return log.error({ reason: err.message }, `${what} was given up`)
        log.warn({ err }, `${what} failed, and will be resumed`)
        const askedMs = (err instanceof Unavailable && err.retryAfterMs) || 0
        await sleep(Math.max(backOffMs(BACK_OFF, failures), askedMs), undefined, { signal }).catch(() => {})
      }
    }
  })
}
