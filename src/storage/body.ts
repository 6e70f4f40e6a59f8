import type { ByteRange, ObjectBody } from './types.ts'

export const sizeOf = (body: ObjectBody): number => (Buffer.isBuffer(body) ? body.length : body.size)

export const lengthOf = (range: ByteRange): number => range.end - range.start + 1

/** Throws if the source gives more or fewer bytes than it promised, so that a cut file is never stored. */
export async function* chunksOf(body: ObjectBody, range: ByteRange): AsyncGenerator<Buffer> {
  const expected = lengthOf(range)
  if (expected === 0) return
  let received = 0
  for await (const chunk of Buffer.isBuffer(body) ? [body.subarray(range.start, range.end + 1)] : body.open(range)) {
    received += chunk.length
    if (received > expected) break
    yield chunk
  }
  if (received !== expected) throw new RangeError(`The source gave ${received} bytes where ${expected} were expected`)
}
