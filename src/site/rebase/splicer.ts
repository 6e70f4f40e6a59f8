/** Buffers the tail of a stream and releases it with a prefix spliced in. As Latin-1, offsets count bytes. */
export class Splicer {
  #held = ''
  #start = 0
  #marks: { offset: number; text: string }[] = []

  constructor(readonly prefix: string) {}

  /** How many bytes have come in. */
  get end(): number {
    return this.#start + this.#held.length
  }

  append(text: string): void {
    this.#held += text
  }

  /** Empty if some of it has been released. */
  slice(start: number, end: number): string {
    return start < this.#start ? '' : this.#held.slice(start - this.#start, end - this.#start)
  }

  /** Inserts `text` at `offset`, unless that has been released. */
  mark(offset: number, text = this.prefix): void {
    if (offset < this.#start) return
    this.#marks.splice(this.#marks.findLastIndex((mark) => mark.offset <= offset) + 1, 0, { offset, text })
  }

  release(offset: number): Buffer {
    const end = Math.max(offset, this.#start)
    const cuts = [{ offset: this.#start, text: '' }, ...this.#marks.filter((mark) => mark.offset < end)]
    const text = cuts.map((cut, at) => cut.text + this.slice(cut.offset, cuts[at + 1]?.offset ?? end)).join('')
    this.#marks = this.#marks.slice(cuts.length - 1)
    this.#held = this.#held.slice(end - this.#start)
    this.#start = end
    return Buffer.from(text, 'latin1')
  }
}
