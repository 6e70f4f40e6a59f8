import pLimit from 'p-limit'
import type { Logger } from 'pino'
import { LRU } from 'tiny-lru'
import { hashOfKey } from '../../catalog/sites/blob-keys.ts'

const MAX_REMEMBERED = 10_000
const REMEMBER_MS = 60_000
const MAX_WAITING_REPORTS = 1000

type Loss = 'missing' | 'damaged'

/** The objects that an edge has lately found lost. It reports their blobs, so that the next deploy stores them anew. */
export class LostObjects {
  readonly #found = new LRU<Loss>(MAX_REMEMBERED, REMEMBER_MS)
  /** An edge with the wrong bucket finds everything lost, and must not use up its connections saying so. */
  readonly #reportTurn = pLimit(1)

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
    if (!this.report || this.#reportTurn.pendingCount >= MAX_WAITING_REPORTS) return
    this.#reportTurn(this.report, hashOfKey(key)).catch((err: unknown) => {
      this.log.warn({ err, key }, "a lost object can't be reported")
    })
  }

  /** For when a deploy may have mended them. */
  forget(): void {
    this.#found.clear()
  }
}
