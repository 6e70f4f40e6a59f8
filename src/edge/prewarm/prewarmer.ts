import { setMaxListeners } from 'node:events'
import pLimit from 'p-limit'
import type { Logger } from 'pino'
import { inParallel } from '../../async/parallel.ts'
import type { Files } from '../../site/files.ts'
import type { TieredCache } from '../../storage/cache.ts'
import { type Prefetch, planPrewarm } from './plan.ts'

const DEPLOYS_AT_ONCE = 2
const FETCHES_PER_DEPLOY = 16
const MAX_WAITING_DEPLOYS = 100
/** The least that a file costs, so that the budget also limits the number of fetches. */
const MIN_COST_BYTES = 4096

export interface PrewarmOptions {
  readonly cache: Pick<TieredCache, 'tierOf' | 'prefetch'>
  /** For each deploy. */
  readonly maxBytes: number
  /** How much of that may go to memory, where a wrong guess evicts files that are in use. */
  readonly maxHotBytes: number
  readonly log: Logger
}

interface Budget {
  bytes: number
  hotBytes: number
}

interface Job {
  /** The latest deploy whose tiers reflect real visits, and not an unfinished prewarm. */
  readonly origin: Files
  readonly stopping: AbortController
  readonly done: Promise<void>
}

/** Fetches a new deploy's files before its visitors ask for them. It only ever saves time, so it may give up. */
export class Prewarmer {
  readonly #jobs = new Map<Files, Job>()
  /** What `warmAhead` has left of the budget for the next deploy, keyed by the live one. */
  readonly #remainingBudgets = new WeakMap<Files, Budget>()
  readonly #queue = pLimit(DEPLOYS_AT_ONCE)
  #stopped = false

  constructor(private readonly options: PrewarmOptions) {}

  /** For some files of a deploy that is about to replace `live`. Never rejects. */
  warmAhead(live: Files, upcoming: Files): Promise<void> {
    const left = this.#budget()
    this.#remainingBudgets.set(live, left)
    return this.#start(live, upcoming, left)
  }

  /** For a deploy that has gone live. Never rejects. */
  warm(before: Files, after: Files): Promise<void> {
    const left = this.#remainingBudgets.get(before) ?? this.#budget()
    this.#remainingBudgets.delete(before)
    return this.#start(before, after, left)
  }

  async stop(): Promise<void> {
    this.#stopped = true
    for (const { stopping } of this.#jobs.values()) stopping.abort()
    await Promise.all(Array.from(this.#jobs.values(), ({ done }) => done))
  }

  #budget(): Budget {
    return { bytes: this.options.maxBytes, hotBytes: this.options.maxHotBytes }
  }

  /** Work for `before` that is still under way is dropped, as nobody will ask for those files now. */
  #start(before: Files, after: Files, left: Budget): Promise<void> {
    const superseded = this.#jobs.get(before)
    superseded?.stopping.abort()
    this.#jobs.get(after)?.stopping.abort()
    if (this.#stopped || this.#queue.pendingCount >= MAX_WAITING_DEPLOYS) return Promise.resolve()

    const stopping = new AbortController()
    setMaxListeners(0, stopping.signal)
    const origin = superseded?.origin ?? before
    const done = this.#queue(() => this.#run(new Set([origin, before]), after, left, stopping)).then(() => {
      if (this.#jobs.get(after)?.done === done) this.#jobs.delete(after)
    })
    this.#jobs.set(after, { origin, stopping, done })
    return done
  }

  async #run(earlier: Iterable<Files>, after: Files, left: Budget, stopping: AbortController): Promise<void> {
    const { cache, log, maxBytes } = this.options
    const { signal } = stopping
    try {
      for (const before of earlier) {
        signal.throwIfAborted()
        const plan = spend(left, await planPrewarm(before, after, (object) => cache.tierOf(object), signal))
        await inParallel(plan, FETCHES_PER_DEPLOY, ({ object, tier }) => cache.prefetch(object, tier, signal))
      }
      log.debug({ bytes: maxBytes - left.bytes }, 'prewarmed a deploy')
    } catch (err) {
      if (!signal.aborted) log.debug({ err }, 'prewarming was given up')
      stopping.abort()
    }
  }
}

/** The part of `plan` that fits the budget. What does not fit the memory budget goes to disk. */
function spend(left: Budget, plan: readonly Prefetch[]): Prefetch[] {
  const paid: Prefetch[] = []
  for (const { object, tier } of plan) {
    const cost = Math.max(object.size, MIN_COST_BYTES)
    if (cost > left.bytes) continue
    const isHot = tier === 'hot' && object.size <= left.hotBytes
    left.bytes -= cost
    if (isHot) left.hotBytes -= object.size
    paid.push({ object, tier: isHot ? 'hot' : 'warm' })
  }
  return paid
}
