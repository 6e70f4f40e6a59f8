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

  watch(dependency: string, isUp: () => boolean): void {
    this.#probes.set(dependency, isUp)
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
