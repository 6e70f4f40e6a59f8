/** The answer can't be had now. This says nothing of whether the thing exists, so a visitor gets 503, never 404. */
export class Unavailable extends Error {
  override readonly name: string = 'Unavailable'
  /** Set when there is a known time to wait, as with a rate limit. */
  readonly retryAfterMs: number | undefined

  constructor(message: string, { retryAfterMs, ...options }: ErrorOptions & { retryAfterMs?: number } = {}) {
    super(message, options)
    this.retryAfterMs = retryAfterMs
  }
}
