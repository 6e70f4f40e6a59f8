import { Readable } from 'node:stream'
import { onAbort } from '../async/timeouts.ts'

/**
 * Makes a stream of blocks. It resolves once the first is in hand, so that a failure comes while the caller can
 * still choose another answer. Destroying the stream aborts the producer and runs its `finally` blocks.
 */
export async function startStream(
  produce: (signal: AbortSignal) => AsyncGenerator<Buffer>,
  signal: AbortSignal | undefined,
): Promise<Readable> {
  const producer = new AbortController()
  const blocks = produce(producer.signal)
  let first: Promise<IteratorResult<Buffer>> | undefined = blocks.next()
  const stream: Readable = new Readable({
    // A block read ahead for a slow client would reach the old generation, which only a full garbage collection frees.
    highWaterMark: 0,
    read: () => {
      const next = first ?? blocks.next()
      first = undefined
      next.then(
        ({ done, value }) => stream.push(done ? null : value),
        (error) => stream.destroy(error),
      )
    },
    destroy: (error, done) => {
      producer.abort(error ?? undefined)
      const finish = (): void => done(error)
      blocks.return(undefined).then(finish, finish)
    },
  })
  // An abort can come before the caller listens, and an unhandled error would end the process.
  stream.on('error', () => {})
  const stopListening = onAbort(signal, () => stream.destroy(signal?.reason))
  stream.once('close', stopListening)
  try {
    await first
    signal?.throwIfAborted()
    return stream
  } catch (error) {
    stream.destroy()
    throw error
  }
}
