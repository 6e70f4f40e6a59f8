import { isUtf8 } from 'node:buffer'

/** Finds out, a chunk at a time, whether bytes are valid UTF-8 with no NUL. */
export class TextCheck {
  #valid = true
  /** The start of a character that the next chunk has to finish. */
  #carried: Uint8Array = new Uint8Array()

  update(chunk: Uint8Array): void {
    if (!this.#valid) return
    const bytes =
      this.#carried.length > 0
        ? Buffer.concat([this.#carried, chunk])
        : Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length)
    const whole = bytes.length - unfinishedLength(bytes)
    this.#valid = !bytes.includes(0) && isUtf8(bytes.subarray(0, whole))
    this.#carried = Uint8Array.from(bytes.subarray(whole))
  }

  get result(): 'utf8' | 'other' {
    return this.#valid && this.#carried.length === 0 ? 'utf8' : 'other'
  }
}

/** How many bytes at the end belong to a character that needs more. */
function unfinishedLength(bytes: Buffer): number {
  for (let length = 1; length <= Math.min(3, bytes.length); length++) {
    // The leading ones of a character's first byte tell its length; the bytes that follow have just one.
    const leadingOnes = Math.clz32(~bytes.readUInt8(bytes.length - length) << 24)
    if (leadingOnes !== 1) return leadingOnes > length ? length : 0
  }
  return 0
}
