import { createHash } from 'node:crypto'
import { addAbortSignal } from 'node:stream'
import { lengthOf } from './body.ts'
import { ObjectMissing, reasonOf, StorageUnavailable, WrongBytes } from './errors.ts'
import type { ByteRange, ColdStore, ObjectRef } from './types.ts'
import { BLOCK_BYTES } from './warm-file.ts'

/** Reads from a cold store and checks what it gives. Throws `ObjectMissing` for a miss. */
export class ColdTier {
  readonly counts = { fetches: 0, errors: 0 }
  readonly #store: ColdStore

  constructor(store: ColdStore) {
    this.#store = store
  }

  async read(ref: ObjectRef, signal: AbortSignal): Promise<Buffer> {
    for await (const whole of this.blocks(ref, undefined, signal, ref.size)) return whole
    throw new WrongBytes(ref.key)
  }

  /**
   * The last block is given only once the whole has passed its hash, so that no reader ever has all of a wrong
   * object. Of a range, only the length can be checked.
   */
  async *blocks(
    ref: ObjectRef,
    range: ByteRange | undefined,
    signal: AbortSignal,
    blockBytes = BLOCK_BYTES,
  ): AsyncGenerator<Buffer> {
    this.counts.fetches++
    try {
      const stream = await this.#store.read(ref.key, { range, signal })
      if (!stream) throw new ObjectMissing(ref.key)
      yield* checkedBlocks(addAbortSignal(signal, stream), ref, range, blockBytes)
    } catch (error) {
      signal.throwIfAborted()
      if (!(error instanceof ObjectMissing)) this.counts.errors++
      if (error instanceof StorageUnavailable) throw error
      throw new StorageUnavailable(`The cold tier failed for ${ref.key}: ${reasonOf(error)}`, { cause: error })
    }
  }
}

async function* checkedBlocks(
  chunks: AsyncIterable<Buffer>,
  ref: ObjectRef,
  range: ByteRange | undefined,
  blockBytes: number,
): AsyncGenerator<Buffer> {
  const digest = range ? undefined : createHash('sha256')
  let remaining = range ? lengthOf(range) : ref.size
  // Not from Node's shared pool, of which a small block kept in memory would hold a whole slab.
  const allocate = (): Buffer => Buffer.allocUnsafeSlow(Math.min(blockBytes, remaining))
  let block = allocate()
  let filled = 0
  for await (const chunk of chunks) {
    if (chunk.length > remaining) throw new WrongBytes(ref.key)
    digest?.update(chunk)
    for (let offset = 0; offset < chunk.length; ) {
      const copied = chunk.copy(block, filled, offset)
      offset += copied
      filled += copied
      remaining -= copied
      if (filled < block.length || remaining === 0) continue
      yield block
      block = allocate()
      filled = 0
    }
  }
  if (remaining > 0 || (digest && digest.digest('hex') !== ref.sha256)) throw new WrongBytes(ref.key)
  yield block
}
