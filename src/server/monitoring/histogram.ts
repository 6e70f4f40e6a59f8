import type { Metric, Registry } from 'prom-client'

const BOUNDS = [0.0005, 0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, Number.POSITIVE_INFINITY]

interface Sample {
  readonly metricName: string
  readonly labels: { le?: number | string }
  readonly value: number
}

/** A histogram of seconds. Cheaper than prom-client's, which hashes labels and formats a number at each observation. */
export class Histogram {
  readonly #buckets = BOUNDS.map((bound) => ({ bound, count: 0 }))
  #sum = 0

  constructor(
    private readonly name: string,
    private readonly help: string,
  ) {}

  observe(seconds: number): void {
    this.#sum += seconds
    const bucket = this.#buckets.find(({ bound }) => seconds <= bound)
    if (bucket) bucket.count++
  }

  register(registry: Registry): void {
    const about = { name: this.name, help: this.help, type: 'histogram', aggregator: 'sum' }
    registry.registerMetric({ ...about, get: () => ({ ...about, values: this.#samples() }) } as unknown as Metric)
  }

  #samples(): Sample[] {
    let total = 0
    const buckets = this.#buckets.map(({ bound, count }) => {
      total += count
      return {
        metricName: `${this.name}_bucket`,
        labels: { le: Number.isFinite(bound) ? bound : '+Inf' },
        value: total,
      }
    })
    return [
      ...buckets,
      { metricName: `${this.name}_sum`, labels: {}, value: this.#sum },
      { metricName: `${this.name}_count`, labels: {}, value: total },
    ]
  }
}
