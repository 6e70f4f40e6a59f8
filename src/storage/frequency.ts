export const MAX_FREQUENCY = 15
const ROWS = 4

/** Estimates how often each item was asked for lately, in fixed memory: a count-min sketch with ageing. */
export class FrequencySketch {
  readonly #counters: Uint8Array
  readonly #shift: number
  readonly #period: number
  #untilAgeing: number

  /** `capacity` is about how many items the cache can hold. */
  constructor(capacity: number) {
    const bits = Math.min(22, Math.max(16, Math.ceil(Math.log2(capacity * 32))))
    this.#counters = new Uint8Array(2 ** bits)
    this.#shift = 32 - bits
    this.#period = this.#counters.length / 2
    this.#untilAgeing = this.#period
  }

  record(hash: number): void {
    const least = this.estimate(hash)
    // Raising only the lowest counters keeps rare items from looking popular through collisions.
    for (let row = 0; row < ROWS && least < MAX_FREQUENCY; row++) {
      const slot = this.#slot(hash, row)
      if (this.#counters[slot] === least) this.#counters[slot] = least + 1
    }
    if (--this.#untilAgeing === 0) this.#age()
  }

  estimate(hash: number): number {
    let least = MAX_FREQUENCY
    for (let row = 0; row < ROWS; row++) least = Math.min(least, this.#counters[this.#slot(hash, row)] ?? 0)
    return least
  }

  #slot(hash: number, row: number): number {
    return Math.imul(hash, (0x9e3779b1 + row * 0x3c6ef372) | 0) >>> this.#shift
  }

  /** Halves every counter, four at a time. */
  #age(): void {
    const words = new Uint32Array(this.#counters.buffer)
    for (let index = 0; index < words.length; index++) words[index] = ((words[index] ?? 0) >>> 1) & 0x7f7f7f7f
    this.#untilAgeing = this.#period
  }
}
