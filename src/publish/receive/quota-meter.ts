import { type Blobs, pastQuota, type Room } from '../../catalog/sites/blobs.ts'
import { formatBytes } from '../../site/bytes.ts'
import { Refusal } from '../../site/refusal.ts'
import type { Spool, SpooledFile } from './spool.ts'
import { UPLOADS_AT_ONCE } from './upload-queue.ts'

/** The catalog is asked no more often than this, and not at all for a smaller upload. */
const STEP_BYTES = 1024 ** 2

export interface QuotaMeterOptions {
  readonly spool: Spool
  readonly blobs: Pick<Blobs, 'room' | 'unownedBytes'>
  readonly did: string
  /** Awaited before the upload takes more than its share of the disk. */
  readonly waitForLargeSlot?: () => Promise<void>
}

/**
 * Wraps a spool, and ends an upload as soon as it can't fit its owner's quota. Content that the owner has already
 * stored, or that comes twice, is free. The exact check follows when the blobs are stored.
 */
export class QuotaMeter {
  readonly #files = new Map<string, SpooledFile>()
  /** Files that have not yet been compared with the owner's stored blobs. */
  #unchecked: SpooledFile[] = []
  #uncheckedBytes = 0
  #addedBytes = 0
  #largestBytes = 0
  #room: Promise<Room | null> | undefined

  constructor(private readonly options: QuotaMeterOptions) {}

  /** One call at a time. */
  async append(source: AsyncIterable<Uint8Array>): Promise<SpooledFile> {
    const { spool } = this.options
    const file = await spool.append(this.#metered(source))
    const duplicate = this.#files.get(file.hash)
    if (duplicate) {
      spool.dropLast(file)
      return duplicate
    }
    this.#files.set(file.hash, file)
    this.#unchecked.push(file)
    this.#uncheckedBytes += file.size
    this.#largestBytes = Math.max(this.#largestBytes, file.size)
    return file
  }

  /** For a zip, which must be on disk whole before any of its files is known. */
  async *watchZip(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    let size = 0
    for await (const chunk of source) {
      size += chunk.length
      const room = size > STEP_BYTES && (await this.#roomFor(size))
      // Twice the quota, to allow for its headers and for files that it holds more than once.
      if (room && size > 2 * Math.max(room.quota, room.used)) {
        const problem = `The zip is more than twice your quota of ${formatBytes(room.quota)}`
        throw new Refusal('QuotaExceeded', `${problem}. Send fewer files, or ask the operator for more.`)
      }
      yield chunk
    }
  }

  async *#metered(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    let size = 0
    for await (const chunk of source) {
      size += chunk.length
      if (this.#uncheckedBytes + size > STEP_BYTES) await this.#check(size)
      yield chunk
    }
  }

  /** `size` is how much of the current file has arrived. */
  async #check(size: number): Promise<void> {
    const { spool, blobs, did } = this.options
    const room = await this.#roomFor(spool.size)
    if (!room) return
    const free = Math.max(room.quota - room.used, 0)
    if (this.#addedBytes + this.#uncheckedBytes + size <= free) return
    this.#addedBytes += await blobs.unownedBytes(did, this.#unchecked)
    this.#unchecked = []
    this.#uncheckedBytes = 0
    // A file's hash is known only at its end, but one that is larger than all others must be new.
    const added = this.#addedBytes + (size > Math.max(room.largest, this.#largestBytes) ? size : 0)
    if (added > free) throw pastQuota(`at least ${formatBytes(room.used + added)}`, room.quota)
  }

  /** Null if the owner has no quota. */
  async #roomFor(bytesOnDisk: number): Promise<Room | null> {
    const { blobs, did, waitForLargeSlot } = this.options
    this.#room ??= blobs.room(did)
    const room = await this.#room
    if (room && bytesOnDisk > room.quota / UPLOADS_AT_ONCE) await waitForLargeSlot?.()
    return room
  }
}
