import { type BlobRef, type Entry, SUBFS } from './lexicon.ts'
import type { OwnRepo } from './own-repo.ts'
import { treeFields } from './split.ts'

const FLUSH_BLOBS = 50
const FLUSH_BYTES = 50 * 1024 ** 2
const MAX_BLOBS_IN_RECORD = 300

/**
 * A PDS deletes blobs that no record refers to, and can't be asked whether it still has one. So uploaded blobs are
 * pinned in temporary subfs records. They then survive a day's rate limit, and an interrupted deploy can be resumed
 * from any machine.
 */
export class BlobPinner {
  /** The keys of the temporary records, including those whose write may have failed. */
  readonly keys: string[] = []
  readonly #unpinned: BlobRef[] = []

  constructor(
    private readonly repo: Pick<OwnRepo, 'putRecord'>,
    private readonly newKey: () => string,
  ) {}

  async add(blob: BlobRef): Promise<void> {
    this.#unpinned.push(blob)
    const bytes = this.#unpinned.reduce((sum, { size = 0 }) => sum + size, 0)
    if (this.#unpinned.length % FLUSH_BLOBS === 0 || bytes >= FLUSH_BYTES) await this.flush()
  }

  /** Never fails: at worst, the blobs are uploaded again. */
  async flush(): Promise<void> {
    const blobs = this.#unpinned.splice(0, MAX_BLOBS_IN_RECORD)
    if (blobs.length === 0) return
    const entries = blobs.map((blob): Entry => ({ name: blob.cid, node: { type: 'file', blob } }))
    const rkey = this.newKey()
    this.keys.push(rkey)
    await this.repo
      .putRecord(SUBFS, rkey, treeFields(entries, SUBFS, new Date().toISOString()))
      .catch(() => this.#unpinned.push(...blobs))
  }
}
