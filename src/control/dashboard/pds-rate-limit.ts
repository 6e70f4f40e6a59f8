import { setTimeout as sleep } from 'node:timers/promises'
import { RateLimited } from '../../atproto/errors.ts'
import type { RetryOptions } from '../../atproto/retry.ts'

interface WaitOptions {
  /** The limit on all waits added together. */
  readonly maxWaitMs: number
  readonly signal?: AbortSignal
  /** Called once a second. */
  readonly onWait?: (step: string) => void
}

/** Waits out a PDS's short rate limits, and gives up on a long one. */
export function waitOutBriefly({ maxWaitMs, signal, onWait }: WaitOptions): RetryOptions['waitOut'] {
  let leftMs = maxWaitMs
  return async (ms) => {
    leftMs -= ms
    if (leftMs < 0) throw new RateLimited('The wait is too long', { retryAfterMs: ms })
    for (let seconds = Math.ceil(ms / 1000); seconds > 0; seconds--) {
      onWait?.(`Your PDS is limiting the rate. Going on in ${seconds} s`)
      await sleep(1000, undefined, { signal })
    }
  }
}

/** Explains that other users' requests may count too, which would surprise an owner who has sent little. */
export function explainRateLimit(error: unknown, advice?: string): never {
  if (!(error instanceof RateLimited)) throw error
  const reason = "Your PDS is limiting the rate, and may count this server's requests for all its users together"
  throw new RateLimited(advice ? `${reason}. ${advice}` : reason, { retryAfterMs: error.retryAfterMs, cause: error })
}
