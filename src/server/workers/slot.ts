import cluster, { type Worker } from 'node:cluster'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Logger } from 'pino'
import { backOffMs } from '../../async/back-off.ts'
import type { Change } from '../../catalog/changes/log.ts'
import { type MetricValues, type PrimaryCalls, type WorkerCalls, WorkerLink } from './link.ts'
import { WORKER_NUMBER } from './share.ts'

const BACK_OFF = { firstMs: 100, longestMs: 30_000 }
/** After a worker has run this long, the back-off starts over. */
const STABLE_MS = 30_000
const REPLY_TIMEOUT_MS = 1000

export interface SlotOptions {
  readonly number: number
  readonly env: Readonly<Record<string, string | number | undefined>>
  readonly log: Logger
  readonly scrape: () => Promise<string>
}

interface RunningWorker {
  readonly worker: Worker
  readonly link: WorkerLink<WorkerCalls, PrimaryCalls>
  /** True once it takes visitors; false if it ended first. */
  readonly listening: Promise<boolean>
  /** The exit code or the signal. */
  readonly ended: Promise<string>
  isListening: boolean
}

/** Keeps one worker running. Never two at once, as they would share a cache folder. */
export class WorkerSlot {
  readonly #stopping = new AbortController()
  #current: RunningWorker

  constructor(private readonly options: SlotOptions) {
    this.#current = this.#fork()
  }

  /** A first worker that fails is not replaced: its settings are wrong, and it has printed why. */
  async started(): Promise<void> {
    const { listening, ended } = this.#current
    if (!(await listening)) throw new Error(`Worker ${this.options.number} could not start (${await ended})`)
    void this.#replaceWhenEnded()
  }

  /** Never rejects. A worker that does not answer finds the changes in the log. */
  async notify(changes: readonly Change[]): Promise<void> {
    const { link, isListening } = this.#current
    const delivered = link.ask(REPLY_TIMEOUT_MS, 'notify', changes).catch(() => {})
    if (isListening) await delivered
  }

  /** None from a worker that is starting or does not answer. */
  async metrics(): Promise<MetricValues> {
    const { link, isListening } = this.#current
    return isListening ? link.ask(REPLY_TIMEOUT_MS, 'metrics').catch(() => []) : []
  }

  /** Has the worker drain, and kills it if it is still there after `graceMs`. */
  async stop(graceMs: number): Promise<void> {
    this.#stopping.abort()
    const { worker, link, ended, isListening } = this.#current
    link.ask(REPLY_TIMEOUT_MS, 'stop').catch(() => {})
    const deadline = setTimeout(() => worker.process.kill('SIGKILL'), isListening ? graceMs : 0)
    await ended
    clearTimeout(deadline)
  }

  async #replaceWhenEnded(): Promise<void> {
    const { log, number } = this.options
    const { signal } = this.#stopping
    for (let failures = 0; ; failures++) {
      const since = performance.now()
      const cause = await this.#current.ended
      if (signal.aborted) return
      if (performance.now() - since > STABLE_MS) failures = 0
      const pauseMs = backOffMs(BACK_OFF, failures)
      log.error({ worker: number, cause, pauseMs }, 'a worker ended, and will be replaced')
      await sleep(pauseMs, undefined, { signal }).catch(() => {})
      if (signal.aborted) return
      this.#current = this.#fork()
    }
  }

  #fork(): RunningWorker {
    const { number, env, scrape, log } = this.options
    const worker = cluster.fork({ ...env, [WORKER_NUMBER]: number })
    const ended = new Promise<string>((resolve) => {
      worker.once('exit', (code, signal) => resolve(signal ?? `exit code ${code}`))
      worker.on('error', (err) => {
        // A process that could not be spawned never exits.
        if (worker.process.pid === undefined) resolve(err.message)
        else log.debug({ err, worker: number }, 'a worker could not be reached')
      })
    })
    const listening = Promise.race([
      new Promise<boolean>((resolve) => worker.once('listening', () => resolve(true))),
      ended.then(() => false),
    ])
    const link = new WorkerLink<WorkerCalls, PrimaryCalls>(worker, { scrape })
    const current = { worker, link, listening, ended, isListening: false }
    worker.once('listening', () => {
      current.isListening = true
    })
    return current
  }
}
