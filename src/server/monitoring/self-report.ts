import { randomUUID } from 'node:crypto'
import { hostname } from 'node:os'
import type { ChangeFeed } from '../../catalog/changes/feed.ts'
import { type Fleet, HEARTBEAT_SECONDS, type ProcessReport } from '../../catalog/monitoring/fleet.ts'
import type { TieredCache } from '../../storage/cache.ts'
import { type Config, hasWorkers } from '../config/config.ts'
import { packageVersion } from '../package.ts'
import type { LogBuffer } from './log-buffer.ts'
import type { Reporter } from './reporter.ts'

interface Deps {
  readonly config: Config
  readonly fleet: Fleet
  readonly feed: ChangeFeed
  readonly recent: LogBuffer
  readonly worker: number | undefined
}

function processName({ config, worker }: Deps): string {
  const address = `${hostname()}:${config.ports[config.role ?? 'edge']}`
  if (worker) return `${address} worker ${worker}`
  return hasWorkers(config) ? `${address} primary` : address
}

/** Tells the catalog that this process is running, how it is doing and what it has logged. */
export class SelfReport {
  readonly #identity: Pick<ProcessReport, 'id' | 'role' | 'name' | 'version' | 'startedAt'>
  #cache: Pick<TieredCache, 'stats'> | undefined
  #lagSeconds: number | null = null
  #last = { text: '', at: 0 }

  constructor(private readonly deps: Deps) {
    this.#identity = {
      id: randomUUID(),
      role: deps.config.role ?? 'all',
      name: processName(deps),
      version: packageVersion(),
      startedAt: new Date(performance.timeOrigin),
    }
    deps.feed.on('lag', (seconds) => {
      this.#lagSeconds = seconds
    })
  }

  watchCache(cache: Pick<TieredCache, 'stats'>): void {
    this.#cache = cache
  }

  reportTo(reporter: Reporter): void {
    const store = (): Promise<void> => this.#storeStatus().then(() => this.#storeLogs())
    const leave = (): Promise<void> => this.#storeLogs().then(() => this.deps.fleet.leave(this.#identity.id))
    reporter.add("This process's status", store, leave)
  }

  async #storeStatus(): Promise<void> {
    const { position } = this.deps.feed
    const report = { ...this.#identity, position, lagSeconds: this.#lagSeconds, tiers: this.#cache?.stats() ?? null }
    const text = JSON.stringify(report)
    if (text === this.#last.text && Date.now() - this.#last.at < HEARTBEAT_SECONDS * 1000) return
    await this.deps.fleet.report(report)
    this.#last = { text, at: Date.now() }
  }

  #storeLogs(): Promise<void> {
    const { fleet, recent } = this.deps
    const { role, name } = this.#identity
    return recent.flush((lines) => fleet.addLogs(lines.map((line) => ({ ...line, role, process: name }))))
  }
}
