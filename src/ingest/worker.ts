import type { Logger } from 'pino'
import { repeat } from '../async/repeat.ts'
import { type Job, type JobFilter, LEASE_MS, LeaseLost, type Outcome, type SyncQueue } from '../catalog/sync/queue.ts'

const POLL_MS = 250
const ERROR_PAUSE_MS = 1000
const MAX_SLEEP_MS = 60_000
/** A job that has run this long no longer holds up a new commit. */
const SLOW_MS = 2000
/** Counting the slow jobs, at most this many times `concurrency` run at once. */
const MAX_CONCURRENCY_FACTOR = 4

export interface WorkerOptions {
  readonly queue: SyncQueue
  /** Returns a failure as an outcome. If it throws, the job is run again when its lease ends. */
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
  #endSleep: (() => void) | undefined
  #woken = false
  #stopped = false
  #failing = false
  #loop: Promise<void> | undefined

  constructor(private readonly options: WorkerOptions) {}

  start(): void {
    this.#loop ??= this.#work()
  }

  /** Looks for jobs now, without waiting for the next poll. */
  wake(): void {
    this.#woken = true
    this.#endSleep?.()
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
      const sleepMs = await this.#fill().catch((err: unknown) => {
        if (!this.#failing) this.options.log.warn({ err }, 'The queue of syncs cannot be read')
        this.#failing = true
        return ERROR_PAUSE_MS
      })
      if (!this.#woken) await this.#sleep(sleepMs)
    }
  }

  #sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms)
      this.#endSleep = (): void => resolve(clearTimeout(timer))
    })
  }

  /** Starts what there is room for, and gives the time until the next look. */
  async #fill(): Promise<number> {
    const { queue, shared } = this.options
    for (let filter = this.#nextFilter(); filter && !this.#stopped; filter = this.#nextFilter()) {
      const job = await queue.claim(filter)
      this.#failing = false
      if (!job) break
      const run = { job, startedAt: Date.now(), controller: new AbortController() }
      this.#runs.set(run, this.#execute(run))
    }
    if (shared) return POLL_MS
    return Math.min(Math.max((await queue.msUntilDue()) ?? MAX_SLEEP_MS, POLL_MS), MAX_SLEEP_MS)
  }

  /** Which jobs may be started now. Undefined if none may. */
  #nextFilter(): JobFilter | undefined {
    const { concurrency } = this.options
    const runs = [...this.#runs.keys()]
    const recent = runs.filter(({ startedAt }) => Date.now() - startedAt < SLOW_MS)
    if (recent.length >= concurrency || runs.length >= concurrency * MAX_CONCURRENCY_FACTOR) return undefined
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
