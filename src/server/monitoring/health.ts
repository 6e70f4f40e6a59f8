/** `away` means unavailable. Clients of `/health` rely on the word. */
type DependencyState = 'up' | 'away' | 'read-only'

export interface HealthReport {
  /** `degraded` while a dependency is unavailable, Postgres is read-only or the disk is full. */
  readonly status: 'ok' | 'degraded' | 'draining'
  readonly version: string
  readonly dependencies: Readonly<Record<string, DependencyState>>
  /** Absent while there is room. */
  readonly disk?: 'full'
}

/** The last known state of this process's dependencies. A report never waits for any of them. */
export class Health {
  draining = false
  readonly #probes = new Map<string, () => boolean>()
  #isDiskFull = (): boolean => false
  #isWritable = (): boolean => true

  constructor(private readonly version: string) {}

  /** A dependency that is watched twice is up only while both say so. */
  watch(dependency: string, isUp: () => boolean): void {
    const other = this.#probes.get(dependency)
    this.#probes.set(dependency, other ? () => other() && isUp() : isUp)
  }

  watchDisk(isFull: () => boolean): void {
    this.#isDiskFull = isFull
  }

  watchWrites(isWritable: () => boolean): void {
    this.#isWritable = isWritable
  }

  report(): HealthReport {
    const states = Array.from(this.#probes, ([name, isUp]) => [name, this.#stateOf(name, isUp())] as const)
    const disk = this.#isDiskFull() ? 'full' : undefined
    const serving = !disk && states.every(([, state]) => state === 'up') ? 'ok' : 'degraded'
    return {
      status: this.draining ? 'draining' : serving,
      version: this.version,
      dependencies: Object.fromEntries(states),
      disk,
    }
  }

  #stateOf(dependency: string, isUp: boolean): DependencyState {
    if (!isUp) return 'away'
    return dependency === 'postgres' && !this.#isWritable() ? 'read-only' : 'up'
  }
}
