/** Holds the tail of a stream, as Latin-1 so that offsets count bytes, and lets it go with a prefix spliced in. */
export class Splicer {
  #held = ''
  #start = 0
  #marks: number[] = []

  constructor(private readonly prefix: string) {}

  /** How many bytes have come in. */
  get end(): number {
    return this.#start + this.#held.length
  }

  append(text: string): void {
    this.#held += text
  }

  /** Empty if some of it has been let go. */
  slice(start: number, end: number): string {
    return start < this.#start ? '' : this.#held.slice(start - this.#start, end - this.#start)
  }

  /** Offsets must rise. One that has been let go is ignored. */
  mark(offset: number): void {
    if (offset >= this.#start) this.#marks.push(offset)
  }

  release(offset: number): Buffer {
    const end = Math.max(offset, this.#start)
    const cuts = [this.#start, ...this.#marks.filter((mark) => mark < end)]
    const text = cuts.map((cut, at) => this.slice(cut, cuts[at + 1] ?? end)).join(this.prefix)
    this.#marks = this.#marks.slice(cuts.length - 1)
    this.#held = this.#held.slice(end - this.#start)
    this.#start = end
    return Buffer.from(text, 'latin1')
  }
}
