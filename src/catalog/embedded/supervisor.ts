import { setTimeout as sleep } from 'node:timers/promises'
import { Worker } from 'node:worker_threads'
import type { Logger } from 'pino'
import { saveMemory } from './save-memory.ts'
import type { EmbeddedPaths, ThreadMessage } from './thread.ts'

/** How long one statement may keep the thread busy. */
export interface Timeouts {
  /** After this the database is reported as unavailable. */
  readonly unhealthyMs: number
  /** After this it is restarted, which is the only way to cancel a statement. */
  readonly restartMs: number
}

const DEFAULT_TIMEOUTS: Timeouts = { unhealthyMs: 15_000, restartMs: 300_000 }
const RETRY_MS = 3000
const STOP_MS = 5000

/** Runs the database's thread, and starts it again if it crashes or hangs. Postgres then recovers from its log. */
export class Supervisor {
  readonly #stopping = new AbortController()
  #worker: Worker | undefined
  #lastHeartbeatAt = Number.NEGATIVE_INFINITY
  #supervising: Promise<void> | undefined

  constructor(
    private readonly paths: EmbeddedPaths,
    private readonly log: Logger,
    private readonly timeouts = DEFAULT_TIMEOUTS,
  ) {}

  get responsive(): boolean {
    return performance.now() - this.#lastHeartbeatAt < this.timeouts.unhealthyMs
  }

  /** Rejects if the database can't be opened this first time. */
  start(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#supervising = this.#supervise(resolve, reject)
    })
  }

  /** A thread that doesn't stop in time is ended by force, which loses nothing that was committed. */
  async stop(): Promise<void> {
    this.#stopping.abort()
    this.#worker?.postMessage('stop')
    const force = setTimeout(() => this.#worker?.terminate(), STOP_MS)
    await this.#supervising
    clearTimeout(force)
  }

  async #supervise(onOpen: () => void, onFailure: (error: Error) => void): Promise<void> {
    const { signal } = this.#stopping
    let first = true
    while (!signal.aborted) {
      const { opened, reason } = await this.#run(onOpen)
      if (first && !opened) return onFailure(new Error(reason))
      if (signal.aborted) return
      first = false
      this.log.error({ reason }, 'The embedded database stopped, and is being restarted')
      if (!opened) await sleep(RETRY_MS, undefined, { signal }).catch(() => {})
    }
  }

  /** Resolves when the thread has ended. */
  async #run(onOpen: () => void): Promise<{ opened: boolean; reason: string }> {
    const worker = new Worker(new URL('./thread.js', import.meta.url), {
      workerData: this.paths,
      // Its objects are short-lived buffers, which a small nursery frees sooner.
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    })
    this.#worker = worker
    // Starting a thread undoes one of the flags.
    worker.once('online', saveMemory)
    let reason = 'no reason given'
    let watchdog: NodeJS.Timeout | undefined
    const endHang = (): void => {
      reason = `a statement ran for more than ${this.timeouts.restartMs / 1000} s`
      void worker.terminate()
    }
    worker.on('error', (error) => {
      reason = error.message
    })
    worker.on('message', (message: ThreadMessage) => {
      if (message !== 'heartbeat') {
        reason = message.crash
        return
      }
      this.#lastHeartbeatAt = performance.now()
      if (!watchdog) onOpen()
      watchdog = watchdog?.refresh() ?? setTimeout(endHang, this.timeouts.restartMs)
    })
    await new Promise((resolve) => worker.once('exit', resolve))
    clearTimeout(watchdog)
    this.#lastHeartbeatAt = Number.NEGATIVE_INFINITY
    return { opened: watchdog !== undefined, reason }
  }
}
