import { backOffMs } from '../async/back-off.ts'
import { Unavailable } from '../async/unavailable.ts'
import { AccountGone, XrpcRefusal } from '../atproto/errors.ts'
import { Unsettled } from '../atproto/settling.ts'
import type { Outcome } from '../catalog/sync/queue.ts'
import { Refusal } from '../site/refusal.ts'

const BACK_OFF = { firstMs: 1000, longestMs: 3_600_000, jitter: 0.25 }
/** For a refusal that may be temporary, such as a blob that a migration has not copied yet. About half a day. */
const MAX_TRANSIENT_ATTEMPTS = 24
const INTERNAL_ERROR = 'This server had a fault of its own. It will try again.'

/** Whether the error's message is written for the site's owner. */
export const isExplained = (error: unknown): error is Error =>
  error instanceof Refusal || error instanceof Unavailable || error instanceof AccountGone

function isWorthRetrying(refusal: Refusal, attempts: number): boolean {
  if (refusal.code === 'TakenDown' || refusal.code === 'RateLimitExceeded') return true
  const mayBeTransient =
    refusal instanceof XrpcRefusal || refusal.code === 'MissingBlobs' || refusal.cause instanceof AccountGone
  return mayBeTransient && attempts < MAX_TRANSIENT_ATTEMPTS
}

/** What becomes of a job that threw, after `attempts` earlier failures. */
export function outcomeOf(error: unknown, attempts: number): Outcome {
  const retryMs = backOffMs(BACK_OFF, attempts)
  if (!isExplained(error)) return { kind: 'failed', reason: INTERNAL_ERROR, retryMs }
  const failure = { kind: 'failed', reason: error.message } as const
  if (error instanceof Unsettled) {
    // No `holdMs`: the commit that completes the records must be synced at once.
    const { version, retryAfterMs: waitMs = 0 } = error
    return version ? { kind: 'settling', version, waitMs } : { ...failure, retryMs: Math.max(retryMs, waitMs) }
  }
  if (error instanceof Unavailable) return { ...failure, retryMs, holdMs: error.retryAfterMs }
  return error instanceof Refusal && !isWorthRetrying(error, attempts) ? failure : { ...failure, retryMs }
}
