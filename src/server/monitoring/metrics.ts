import { Counter, collectDefaultMetrics, Gauge, Registry } from 'prom-client'
import type { TieredCache } from '../../storage/cache.ts'
import type { TierStats } from '../../storage/types.ts'
import type { Role } from '../config/config.ts'
import type { Health } from './health.ts'
import { Histogram } from './histogram.ts'

type Sample = readonly [labels: Record<string, string>, value: number]

interface Requests {
  /** Indexed by status. */
  readonly counts: number[]
  bytes: number
}

/** Prometheus metrics. No label names a site or a path, so their number does not grow with what is hosted. */
export class Metrics {
  readonly registry = new Registry()
  /** What `/metrics` says. Replaced where several processes share a port, so that any of them answers for all. */
  scrape = (): Promise<string> => this.registry.metrics()
  readonly #requests = new Map<Role, Requests>()

  constructor() {
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 20 })
    const roles = (): [Role, Requests][] => [...this.#requests]
    this.counter('requests_total', 'Requests answered', ['role', 'status'], () =>
      roles().flatMap(([role, { counts }]) =>
        counts.flatMap((count, status): Sample[] => (count > 0 ? [[{ role, status: String(status) }, count]] : [])),
      ),
    )
    this.counter('edge_sent_bytes_total', 'Bytes of bodies sent to visitors', [], () => [
      [{}, this.#requests.get('edge')?.bytes ?? 0],
    ])
  }

  /** Counts in plain numbers, which are turned into labels only when scraped: this is called for every request. */
  requestObserver(role: Role): (status: number, seconds: number, bytes?: number) => void {
    const requests: Requests = { counts: new Array(1000).fill(0), bytes: 0 }
    this.#requests.set(role, requests)
    const latency = this.histogram(`${role}_response_seconds`, "Time until an answer's headers were ready")
    return (status, seconds, bytes = 0) => {
      requests.counts[status] = (requests.counts[status] ?? 0) + 1
      requests.bytes += bytes
      latency.observe(seconds)
    }
  }

  watchHealth(health: Health): void {
    this.gauge('dependency_up', 'Whether a dependency answers', ['dependency'], () =>
      Object.entries(health.report().dependencies).map(([dependency, state]) => [
        { dependency },
        Number(state === 'up'),
      ]),
    )
  }

  watchCache(cache: TieredCache): void {
    const each = (field: keyof TierStats) => (): Sample[] =>
      Object.entries(cache.stats()).flatMap(([tier, stats]): Sample[] =>
        stats[field] === undefined ? [] : [[{ tier }, stats[field]]],
      )
    this.counter('tier_hits_total', 'Reads that a tier answered', ['tier'], each('hits'))
    this.counter('tier_misses_total', 'Reads that a tier could not answer', ['tier'], each('misses'))
    this.counter('tier_served_bytes_total', 'Bytes that a tier served', ['tier'], each('bytesServed'))
    this.counter('tier_errors_total', 'Failures of a tier', ['tier'], each('errors'))
    this.counter('tier_evictions_total', 'Objects that a tier evicted', ['tier'], each('evictions'))
    this.gauge('tier_bytes', 'Bytes that a tier holds', ['tier'], each('bytes'))
    this.gauge('tier_objects', 'Objects that a tier holds', ['tier'], each('items'))
  }

  histogram(name: string, help: string): Pick<Histogram, 'observe'> {
    const histogram = new Histogram(`fenlight_${name}`, help)
    histogram.register(this.registry)
    return histogram
  }

  counter(name: string, help: string, labelNames: string[], read: () => Sample[]): void {
    const counter: Counter = new Counter({
      ...this.#describe(name, help, labelNames),
      collect: (): void => {
        counter.reset()
        for (const [labels, value] of read()) counter.inc(labels, value)
      },
    })
  }

  /** If `read` fails the gauge has no samples, and the rest are still scraped. */
  gauge(name: string, help: string, labelNames: string[], read: () => Sample[] | Promise<Sample[]>): void {
    const gauge: Gauge = new Gauge({
      ...this.#describe(name, help, labelNames),
      collect: async (): Promise<void> => {
        const samples = await Promise.resolve(read()).catch(() => [])
        gauge.reset()
        for (const [labels, value] of samples) gauge.set(labels, value)
      },
    })
  }

  #describe(
    name: string,
    help: string,
    labelNames: string[],
  ): { name: string; help: string; labelNames: string[]; registers: Registry[] } {
    return { name: `fenlight_${name}`, help, labelNames, registers: [this.registry] }
  }
}
