import { setTimeout as sleep } from 'node:timers/promises'
import { SingleFlight } from '../async/single-flight.ts'
import { Unavailable } from '../async/unavailable.ts'
import { RateLimited, XrpcRefusal } from './errors.ts'
import type { Abortable } from './repos.ts'
import { Unsettled } from './settling.ts'

export interface RetryOptions extends Abortable {
  /**
   * Called when the PDS limits the rate, and should resolve after `ms`; the call is then made again. It may throw to
   * give up instead. Without it, the call fails with `RateLimited`.
   */
  readonly waitOut?: (ms: number) => Promise<void>
}

/** Calls a PDS, and calls again after a temporary failure or a rate limit. */
export type Retry = <T>(call: () => Promise<T>) => Promise<T>

const RETRY_DELAYS_MS = [250, 1000, 4000]
/** Enough for a daily limit, then an hourly one, and several short ones. */
const MAX_WAITS = 10

/** An unsettled site needs a much longer wait, which is left to the caller. */
const isTemporary = (error: unknown): boolean => error instanceof Unavailable && !(error instanceof Unsettled)

const isExpiredSession = (error: unknown): boolean =>
  error instanceof XrpcRefusal && (error.status === 401 || error.error === 'ExpiredToken')

/**
 * While one call waits out a rate limit, all others made through the same `Retry` wait with it.
 * With `hasSession`, a call is repeated once after the session has renewed its expired token.
 */
export function createRetry({ waitOut, signal }: RetryOptions, { hasSession = false } = {}): Retry {
  const rateLimit = new SingleFlight<void>()
  return async (call) => {
    const delays = [...RETRY_DELAYS_MS]
    let waits = 0
    let renewed = false
    for (;;) {
      await rateLimit.pending()
      signal?.throwIfAborted()
      try {
        return await call()
      } catch (error) {
        if (error instanceof RateLimited) {
          if (!waitOut || ++waits > MAX_WAITS) throw error
          await rateLimit.run(() => waitOut(error.retryAfterMs ?? 0))
          renewed = false
        } else if (hasSession && isExpiredSession(error) && !renewed) renewed = true
        else if (isTemporary(error) && delays.length > 0) await sleep(delays.shift(), undefined, { signal })
        else throw error
      }
    }
  }
}
