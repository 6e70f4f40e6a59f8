import { createHash } from 'node:crypto'
import { LRU } from 'tiny-lru'
import { networkOf } from './forwarded.ts'

const MAX_FAILURES = 10
export const FAILURE_WINDOW_SECONDS = 60
const MAX_CLIENTS = 50_000

export class TooManyFailures extends Error {
  override readonly name = 'TooManyFailures'
  override readonly message = 'Too many failed attempts to authenticate. Try again in a minute.'
}

/** Slows the guessing of credentials to a few tries a minute from one address, in this process. */
export class FailureLimit {
  readonly #failures = new LRU<{ count: number }>(MAX_CLIENTS, FAILURE_WINDOW_SECONDS * 1000)
  /** Credentials that have worked from an address. They skip the limit, so others at that address can't lock them out. */
  readonly #proven = new LRU<true>(MAX_CLIENTS)
  /** The attempt that the next one with the same credential waits for. */
  readonly #underWay = new Map<string, Promise<unknown>>()

  /**
   * Gives what `check` gives, where undefined is a failure. Throws `TooManyFailures` without asking it.
   * Failures in one `realm` don't count in another.
   */
  async attempt<T>(
    client: string,
    credential: string,
    check: () => Promise<T | undefined>,
    realm = '',
  ): Promise<T | undefined> {
    const network = `${networkOf(client)} ${realm}`
    const key = createHash('sha256').update(`${network} ${credential}`).digest('base64')
    // A burst of requests with one good credential must not look like a burst of guesses.
    while (this.#underWay.has(key)) await this.#underWay.get(key)
    if (this.#proven.get(key)) return this.#remember(key, await check())

    const failures = this.#failures.get(network) ?? { count: 0 }
    if (failures.count >= MAX_FAILURES) throw new TooManyFailures()
    // Counted beforehand, or guesses sent together would all get through.
    if (failures.count++ === 0) this.#failures.set(network, failures)
    const forgive = (): number => failures.count--
    const attempt = check().then((result) => this.#remember(key, result))
    this.#underWay.set(
      key,
      attempt.then((result) => result === undefined || forgive(), forgive).then(() => this.#underWay.delete(key)),
    )
    return attempt
  }

  #remember<T>(key: string, result: T | undefined): T | undefined {
    if (result === undefined) this.#proven.delete(key)
    else this.#proven.set(key, true)
    return result
  }
}
