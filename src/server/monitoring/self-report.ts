import { randomUUID } from 'node:crypto'
import { hostname } from 'node:os'
import { Fleet, HEARTBEAT_SECONDS, type ProcessReport } from '../../catalog/monitoring/fleet.ts'
import { Traffic } from '../../catalog/monitoring/traffic.ts'
import { repeatOnce } from '../../catalog/schedules.ts'
import type { TieredCache } from '../../storage/cache.ts'
import { packageVersion } from '../package.ts'
import { type Runtime, runs } from '../runtime.ts'
import type { LogBuffer } from './log-buffer.ts'
import { keepReporting } from './reporting.ts'

const TRIM_MS = 3_600_000

/** Tells the catalog that this process is running, how it is doing and what it has logged. */
export class SelfReport {
  readonly #fleet: Fleet
  readonly #identity: Pick<ProcessReport, 'id' | 'role' | 'name' | 'version' | 'startedAt'>
  #cache: Pick<TieredCache, 'stats'> | undefined
  #lagSeconds: number | null = null
  #last = { text: '', at: 0 }

  /** `part` tells apart the processes that share a port. */
  constructor(
    private readonly runtime: Runtime,
    private readonly recent: LogBuffer,
    part?: string,
  ) {
    const { config, catalog, feed } = runtime
    const address = `${hostname()}:${config.ports[config.role ?? 'edge']}`
    this.#fleet = new Fleet(catalog.db)
    this.#identity = {
      id: randomUUID(),
      role: config.role ?? 'all',
      name: part ? `${address} ${part}` : address,
      version: packageVersion(),
      startedAt: new Date(performance.timeOrigin),
    }
    feed.on('lag', (seconds) => {
      this.#lagSeconds = seconds
    })
  }

  watchCache(cache: Pick<TieredCache, 'stats'>): void {
    this.#cache = cache
  }

  start(): void {
    const { config, catalog, log, teardown } = this.runtime
    const store = (): Promise<void> => this.#storeStatus().then(() => this.#storeLogs())
    const leave = (): Promise<void> => this.#storeLogs().then(() => this.#fleet.leave(this.#identity.id))
    keepReporting(this.runtime, "This process's status", store, leave)
    if (!runs(config, 'control')) return
    const trim = (): Promise<void> => new Traffic(catalog.db).trim().then(() => this.#fleet.trim())
    teardown.add(repeatOnce(catalog.db.sql, 'Trimming traffic', TRIM_MS, log, trim).stop)
  }

  async #storeStatus(): Promise<void> {
    const { position } = this.runtime.feed
    const report = { ...this.#identity, position, lagSeconds: this.#lagSeconds, tiers: this.#cache?.stats() ?? null }
    const text = JSON.stringify(report)
    if (text === this.#last.text && Date.now() - this.#last.at < HEARTBEAT_SECONDS * 1000) return
    await this.#fleet.report(report)
    this.#last = { text, at: Date.now() }
  }

  #storeLogs(): Promise<void> {
    const { role, name } = this.#identity
    return this.recent.flush((lines) => this.#fleet.addLogs(lines.map((line) => ({ ...line, role, process: name }))))
  }
}
