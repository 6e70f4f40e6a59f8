import type { Logger } from 'pino'
import { repeat } from '../async/repeat.ts'
import { type Job, LEASE_MS, LeaseLost, type Outcome, type Room, type SyncQueue } from '../catalog/sync/queue.ts'

const POLL_MS = 250
const ERROR_PAUSE_MS = 1000
const LONGEST_NAP_MS = 60_000
/** A job that has run this long no longer holds up a new commit. */
const SLOW_MS = 2000
const MAX_OVERDRAFT = 4

export interface WorkerOptions {
  readonly queue: SyncQueue
  /** Tells a failure as an outcome. A job for which it throws is run again when its lease ends. */
  readonly run: (job: Job, signal: AbortSignal) => Promise<Outcome>
  readonly concurrency: number
  /** Whether other processes use the queue. They can't wake this one, so it polls. */
  readonly shared: boolean
  readonly log: Logger
}

interface Run {
  readonly job: Job
  readonly startedAt: number
  readonly controller: AbortController
}

/** Takes jobs from the queue and runs them, so that no one owner or slow PDS can fill it up. */
export class Worker {
  readonly #runs = new Map<Run, Promise<void>>()
  #endNap: (() => void) | undefined
  #woken = false
  #stopped = false
  #failing = false
  #loop: Promise<void> | undefined

  constructor(private readonly options: WorkerOptions) {}

  start(): void {
    this.#loop ??= this.#work()
  }

  /** Has it look for jobs now. */
  wake(): void {
    this.#woken = true
    this.#endNap?.()
  }

  /** Jobs in progress are handed back, for any worker to resume. */
  async stop(): Promise<void> {
    this.#stopped = true
    this.wake()
    await this.#loop
    for (const { controller } of this.#runs.keys()) controller.abort()
    await Promise.all(this.#runs.values())
  }

  async #work(): Promise<void> {
    while (!this.#stopped) {
      this.#woken = false
      const napMs = await this.#fill().catch((err: unknown) => {
        if (!this.#failing) this.options.log.warn({ err }, 'The queue of syncs cannot be read')
        this.#failing = true
        return ERROR_PAUSE_MS
      })
      if (!this.#woken) await this.#nap(napMs)
    }
  }

  #nap(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms)
      this.#endNap = (): void => resolve(clearTimeout(timer))
    })
  }

  /** Starts what there is room for, and gives the time until the next look. */
  async #fill(): Promise<number> {
    const { queue, shared } = this.options
    for (let room = this.#room(); room && !this.#stopped; room = this.#room()) {
      const job = await queue.claim(room)
      this.#failing = false
      if (!job) break
      const run = { job, startedAt: Date.now(), controller: new AbortController() }
      this.#runs.set(run, this.#execute(run))
    }
    if (shared) return POLL_MS
    return Math.min(Math.max((await queue.msUntilDue()) ?? LONGEST_NAP_MS, POLL_MS), LONGEST_NAP_MS)
  }

  #room(): Room | undefined {
    const { concurrency } = this.options
    const runs = [...this.#runs.keys()]
    const brisk = runs.filter(({ startedAt }) => Date.now() - startedAt < SLOW_MS)
    if (brisk.length >= concurrency || runs.length >= concurrency * MAX_OVERDRAFT) return undefined
    const owners = runs.map(({ job }) => job.did)
    const hasItsShare = (did: string): boolean => owners.filter((each) => each === did).length >= concurrency / 2
    return { urgentOnly: runs.length >= concurrency, except: owners.filter(hasItsShare) }
  }

  async #execute(run: Run): Promise<void> {
    const { job, controller } = run
    const { queue } = this.options
    const log = this.options.log.child({ did: job.did, site: job.name })
    const renewing = repeat('Renewing a lease', LEASE_MS / 4, log, () =>
      queue.renew(job).catch((error: unknown) => {
        if (!(error instanceof LeaseLost)) throw error
        controller.abort(error)
      }),
    )
    try {
      await queue.finish(job, await this.options.run(job, controller.signal))
    } catch (err) {
      // If this fails too, the lease runs out.
      if (this.#stopped) await queue.release(job).catch(() => {})
      else log.warn({ err }, 'A sync was cut short, and will be run again')
    } finally {
      await renewing.stop()
      this.#runs.delete(run)
      this.wake()
    }
  }
}
