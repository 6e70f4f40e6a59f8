/** Lets a fixed number in at once, and the others in their order of arrival. */
export class Gate {
  readonly #waiting = new Set<() => void>()
  #free: number

  constructor(width: number) {
    this.#free = width
  }

  /** Call `leave` once for each time that this has resolved. It rejects if `signal` ends the wait. */
  async enter(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted()
    if (this.#free > 0) return void this.#free--
    await new Promise<void>((resolve, reject) => {
      const admit = (): void => {
        signal.removeEventListener('abort', giveUp)
        resolve()
      }
      const giveUp = (): void => {
        this.#waiting.delete(admit)
        reject(signal.reason)
      }
      this.#waiting.add(admit)
      signal.addEventListener('abort', giveUp, { once: true })
    })
  }

  leave(): void {
    const [next] = this.#waiting
    if (!next) return void this.#free++
    this.#waiting.delete(next)
    next()
  }
}
