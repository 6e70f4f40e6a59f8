import { setImmediate } from 'node:timers/promises'
import { Unavailable } from '../async/unavailable.ts'

const SHARE_MS = 8
const MAX_WAITING = 2000

/** Gives each site a few milliseconds per round of the event loop, so that a costly site slows only itself. */
export class FairShare {
  readonly #spentMs = new Map<string, number>()
  readonly #waiting = new Map<string, number>()
  #nextRound: Promise<void> | undefined

  /** Runs `work` at once if the site has time left. Throws `Unavailable` if too many of its requests are waiting. */
  async run<T>(site: string, work: () => T): Promise<T> {
    while ((this.#spentMs.get(site) ?? 0) >= SHARE_MS) await this.#waitARound(site)
    const startedAt = performance.now()
    try {
      return work()
    } finally {
      this.#spentMs.set(site, (this.#spentMs.get(site) ?? 0) + performance.now() - startedAt)
      this.#nextRound ??= setImmediate().then(() => this.#beginRound())
    }
  }

  #waitARound(site: string): Promise<void> | undefined {
    const waiting = this.#waiting.get(site) ?? 0
    if (waiting >= MAX_WAITING) throw new Unavailable(`Too many requests for ${site} are waiting`)
    this.#waiting.set(site, waiting + 1)
    return this.#nextRound
  }

  #beginRound(): void {
    this.#spentMs.clear()
    this.#waiting.clear()
    this.#nextRound = undefined
  }
}
