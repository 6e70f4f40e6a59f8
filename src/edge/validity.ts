const MAX_TIMER_MS = 2 ** 31 - 1

/**
 * Whether a cache entry is still current. Anything derived from the entry must be dropped once it is stale.
 * A separate object, so that a cached answer does not keep the whole site in memory.
 */
export interface Validity {
  stale: boolean
}

/** Goes stale by a timer, so that the edge need not read the clock for each request. */
export function validFor(ms: number): Validity {
  const validity = { stale: false }
  const expire = (): void => {
    validity.stale = true
  }
  setTimeout(expire, Math.min(ms, MAX_TIMER_MS)).unref()
  return validity
}
