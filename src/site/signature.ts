import { type CharsetDeclaration, otherCharsetIn } from './declared-charset.ts'

/** How much of a file `signatureOf` looks at. */
export const SIGNATURE_BYTES = 4096

/** What a file's first bytes tell of it. These values are stored. Brotli can be told only by decoding. */
export type Signature = 'none' | 'gzip' | 'br' | `image/${string}` | CharsetDeclaration

/** In hex. SVG is not among them: it can run scripts, so a file must be named as one. */
const MAGIC_NUMBERS: readonly (readonly [RegExp, Signature])[] = [
  [/^1f8b08/, 'gzip'],
  [/^89504e470d0a1a0a/, 'image/png'],
  [/^ffd8ff/, 'image/jpeg'],
  [/^474946383[79]61/, 'image/gif'],
  [/^52494646.{8}57454250/, 'image/webp'],
  [/^.{8}66747970617669(?:66|73)/, 'image/avif'],
  [/^00000100(?!00)..00.{6}00/, 'image/x-icon'],
]

export function signatureOf(start: Buffer): Signature {
  const hex = start.toString('hex', 0, 12)
  const marked = MAGIC_NUMBERS.find(([mark]) => mark.test(hex))?.[1]
  return marked ?? otherCharsetIn(start.toString('latin1', 0, SIGNATURE_BYTES)) ?? 'none'
}

/** Keeps enough of a file that arrives in chunks to tell its signature. */
export class SignatureCheck {
  #start = Buffer.alloc(0)

  update(chunk: Uint8Array): void {
    const wanted = SIGNATURE_BYTES - this.#start.length
    if (wanted > 0) this.#start = Buffer.concat([this.#start, chunk.subarray(0, wanted)])
  }

  get result(): Signature {
    return signatureOf(this.#start)
  }
}
