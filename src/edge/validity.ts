import type { Validity } from './lookup/read-through-cache.ts'

const MAX_TIMER_MS = 2 ** 31 - 1

/** By a timer, so that the edge need not read the clock for each request. */
export function validFor(ms: number): Validity {
  const validity = { stale: false }
  const expire = (): void => {
    validity.stale = true
  }
  setTimeout(expire, Math.min(ms, MAX_TIMER_MS)).unref()
  return validity
}
