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
