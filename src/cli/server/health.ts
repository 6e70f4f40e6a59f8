export interface HealthReport {
  /** `degraded` while a dependency is away. */
  readonly status: 'ok' | 'degraded' | 'draining'
  readonly version: string
  readonly dependencies: Readonly<Record<string, 'up' | 'away'>>
}

/** What this process last knew of its dependencies. Asking waits for none of them. */
export class Health {
  draining = false
  readonly #probes = new Map<string, () => boolean>()

  constructor(private readonly version: string) {}

  /** A dependency that is watched twice is up only while both say so. */
  watch(dependency: string, isUp: () => boolean): void {
    const other = this.#probes.get(dependency)
    this.#probes.set(dependency, other ? () => other() && isUp() : isUp)
  }

  report(): HealthReport {
    const states = Array.from(this.#probes, ([name, isUp]) => [name, isUp() ? 'up' : 'away'] as const)
    const serving = states.every(([, state]) => state === 'up') ? 'ok' : 'degraded'
    return {
      status: this.draining ? 'draining' : serving,
      version: this.version,
      dependencies: Object.fromEntries(states),
    }
  }
}
