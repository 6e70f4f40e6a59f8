import pLimit from 'p-limit'
import { inParallel } from '../../async/parallel.ts'
import { inTurns } from '../../async/turns.ts'
import type { Blobs, ReceivedBlob } from '../../catalog/sites/blobs.ts'
import type { Check } from '../../catalog/sites/sites.ts'
import type { Blob } from '../../site/files.ts'
import type { SiteId } from '../../site/site-id.ts'
import type { ColdStore } from '../../storage/types.ts'
import type { SpooledFile } from '../receive/spool.ts'
import { awaitDeletes } from './await-deletes.ts'
import { writeBlob } from './write-blob.ts'

const LARGE_BYTES = 1024 ** 2
const HUGE_BYTES = 32 * 1024 ** 2
const SMALL_AT_ONCE = 8
/** The least that a file takes on a disk. */
const BLOCK_BYTES = 4096
/** Progress is recorded this often, so that an interrupted deploy resumes. */
const BATCH = 500

type Store = Pick<ColdStore, 'put'>

export interface StoreOptions {
  readonly signal?: AbortSignal
  /** Runs in the transaction that records the blobs as their owner's. */
  readonly recheck?: Check
}

export const receivedBlob = ({ hash, size, text, signature }: SpooledFile): ReceivedBlob => ({
  hash,
  size,
  utf8: text === 'utf8',
  signature,
})

/** Writes received files to the cold tier. */
export class BlobWriter {
  /** Shared by all deploys: this bounds the memory that compression takes. */
  readonly #largeQueue = pLimit(2)
  /** A separate queue, because a huge file may take a minute and should not delay other deploys. */
  readonly #hugeQueue = pLimit(1)
  /** Roughly, since this process started. */
  writtenBytes = 0

  constructor(
    private readonly blobs: Blobs,
    private readonly cold: ColdStore,
    private readonly tempDir: string,
  ) {}

  /** When this resolves every file is durable, and `site`'s owner may refer to it in a deploy. */
  async store(site: SiteId, files: Iterable<SpooledFile>, { signal, recheck }: StoreOptions): Promise<void> {
    const distinct = new Map<string, ReceivedBlob & { file: SpooledFile }>()
    await inTurns(files, (file) => distinct.set(file.hash, { ...receivedBlob(file), file }))
    const missing = await this.blobs.receive(site, distinct, recheck)
    const fresh: SpooledFile[] = []
    await inTurns(distinct, ([hash, { file }]) => missing.has(hash) && fresh.push(file))
    if (fresh.length > 0) await awaitDeletes(() => this.blobs.pendingDeletes(missing), signal)
    for (let start = 0; start < fresh.length; start += BATCH) {
      const writeAll = (store: Store): Promise<Blob[]> =>
        inParallel(fresh.slice(start, start + BATCH), SMALL_AT_ONCE, (file) => {
          const write = (): Promise<Blob> => writeBlob(file, { store, tempDir: this.tempDir, signal })
          if (file.size < LARGE_BYTES) return write()
          return (file.size < HUGE_BYTES ? this.#largeQueue : this.#hugeQueue)(write)
        })
      const written = await (this.cold.batch?.(writeAll) ?? writeAll(this.cold))
      for (const { size } of written) this.writtenBytes += Math.max(size, BLOCK_BYTES)
      await this.blobs.markStored(written)
    }
  }
}
