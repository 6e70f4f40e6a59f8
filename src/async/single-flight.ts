import { setTimeout as sleep } from 'node:timers/promises'

/** Callers that ask for the same key at the same time share one load. Nothing is kept once it has ended. */
export class SingleFlight<T> {
  readonly #loads = new Map<string, Promise<T>>()

  /** The load under way, if there is one. */
  pending(key = ''): Promise<T> | undefined {
    return this.#loads.get(key)
  }

  /** Joins the load under way, or starts one. */
  run(load: () => Promise<T>, key = ''): Promise<T> {
    const loading = this.#loads.get(key) ?? load().finally(() => this.#loads.delete(key))
    this.#loads.set(key, loading)
    return loading
  }
}

/**
 * Runs `task` one at a time, at least `spacingMs` apart. Unlike with `SingleFlight`, a caller never joins a run that has
 * begun, whose result might be out of date: all who call meanwhile share the next run.
 */
export function coalesce<T>(task: () => Promise<T>, spacingMs = 0): () => Promise<T> {
  const pause = (): Promise<void> | undefined => (spacingMs > 0 ? sleep(spacingMs) : undefined)
  let idle: Promise<void> = Promise.resolve()
  let next: Promise<T> | undefined
  return () => {
    if (next) return next
    next = idle.then(() => {
      next = undefined
      return task()
    })
    idle = next.then(pause, pause)
    return next
  }
}

/** Loads at the first call, and keeps the result. After a failure the next call tries again. */
export function lazy<T>(load: () => Promise<T>): () => Promise<T> {
  let loading: Promise<T> | undefined
  return () => {
    loading ??= load().catch((error: unknown) => {
      loading = undefined
      throw error
    })
    return loading
  }
}
