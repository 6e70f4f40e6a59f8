import pLimit from 'p-limit'
import type { Logger } from 'pino'
import { LRU } from 'tiny-lru'
import { hashOfKey } from '../../catalog/sites/blob-keys.ts'

const MAX_REMEMBERED = 10_000
const REMEMBER_MS = 60_000
const MAX_WAITING_REPORTS = 1000

type Loss = 'missing' | 'damaged'

/** Objects recently found missing or damaged. Their blobs are reported, so that the next deploy stores them again. */
export class LostObjects {
  readonly #found = new LRU<Loss>(MAX_REMEMBERED, REMEMBER_MS)
  /** One report at a time: an edge with the wrong bucket finds everything lost, and would use up its connections. */
  readonly #reportQueue = pLimit(1)

  constructor(
    private readonly log: Logger,
    private readonly report?: (hash: string) => Promise<void>,
  ) {}

  isDamaged(key: string): boolean {
    return this.#found.get(key) === 'damaged'
  }

  note(key: string, loss: Loss): void {
    if (this.#found.get(key) === loss) return
    this.#found.set(key, loss)
    this.log.error({ key }, `an object in the cold tier is ${loss}: run "fenlight verify"`)
    if (!this.report || this.#reportQueue.pendingCount >= MAX_WAITING_REPORTS) return
    this.#reportQueue(this.report, hashOfKey(key)).catch((err: unknown) => {
      this.log.warn({ err, key }, "a lost object can't be reported")
    })
  }

  /** Call after a deploy, which may have stored them again. */
  forget(): void {
    this.#found.clear()
  }
}
