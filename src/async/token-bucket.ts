/** A rate limit that allows bursts. */
export class TokenBucket {
  #left: number
  #filledAt = performance.now()

  constructor(private readonly rate: { readonly perSecond: number; readonly burst: number }) {
    this.#left = rate.burst
  }

  /** False, and nothing is used up, if there is none left now. */
  take(): boolean {
    const now = performance.now()
    this.#left = Math.min(this.#left + ((now - this.#filledAt) / 1000) * this.rate.perSecond, this.rate.burst)
    this.#filledAt = now
    if (this.#left < 1) return false
    this.#left--
    return true
  }
}
