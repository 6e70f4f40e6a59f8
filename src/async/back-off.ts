export interface BackOff {
  readonly firstMs: number
  readonly longestMs: number
  /** Up to this share of each pause is taken off at random, so that many who failed together don't retry together. */
  readonly jitter?: number
}

/** The pause after this many earlier failures in a row. It doubles each time. */
export function backOffMs({ firstMs, longestMs, jitter = 0 }: BackOff, failures: number): number {
  return Math.round(Math.min(firstMs * 2 ** failures, longestMs) * (1 - Math.random() * jitter))
}
