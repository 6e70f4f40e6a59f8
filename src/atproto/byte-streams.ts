import { createHash } from 'node:crypto'
import type { Transform } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { parseCid } from '@atproto/lex-data'

export type Bytes = AsyncIterable<Uint8Array>

export const sha256Of = (cid: string): string => Buffer.from(parseCid(cid).multihash.digest).toString('hex')

/** Checks bytes as they pass. The last chunk is held back until all match, so that wrong bytes never look complete. */
export async function* verified(
  source: Bytes,
  { sha256, size }: { sha256: string; size?: number },
  mismatch: () => Error,
): AsyncGenerator<Uint8Array> {
  const hash = createHash('sha256')
  let seen = 0
  let held: Uint8Array | undefined
  for await (const chunk of source) {
    if (chunk.length === 0) continue
    seen += chunk.length
    if (seen > (size ?? seen)) throw mismatch()
    hash.update(chunk)
    if (held) yield held
    held = chunk
  }
  if (seen !== (size ?? seen) || hash.digest('hex') !== sha256) throw mismatch()
  if (held) yield held
}

/** Runs bytes through zlib. Ends only once the source has, and fails with the source's own error. */
export async function* through(source: Bytes, transform: Transform): AsyncGenerator<Buffer> {
  const fed = pipeline(source, transform)
  fed.catch(() => {})
  yield* transform
  await fed
}

/** The first `length` bytes, or as many as there are, and then the whole stream again. */
export async function peek(source: Bytes, length: number): Promise<[head: Buffer, all: Bytes]> {
  const chunks = source[Symbol.asyncIterator]()
  let head = Buffer.alloc(0)
  while (head.length < length) {
    const { done, value } = await chunks.next()
    if (done) break
    head = Buffer.concat([head, value])
  }
  async function* all(): AsyncGenerator<Uint8Array> {
    try {
      yield head
      yield* { [Symbol.asyncIterator]: () => chunks }
    } finally {
      await chunks.return?.()
    }
  }
  return [head.subarray(0, length), all()]
}
