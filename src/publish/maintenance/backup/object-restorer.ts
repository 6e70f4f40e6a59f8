import { hash } from 'node:crypto'
import { inParallel } from '../../../async/parallel.ts'
import { damagedBackup } from '../../../catalog/backup/restore.ts'
import type { StoredObject } from '../../../catalog/sites/blob-keys.ts'
import type { Blob } from '../../../site/files.ts'
import type { ColdStore } from '../../../storage/types.ts'
import { quoted } from '../../files/file-path.ts'
import { type Piece, Spool } from '../../receive/spool.ts'
import { objectsOf } from '../../blobs/stored-objects.ts'
import { hashInKey } from './format.ts'

const BATCH_COUNT = 256
const BATCH_BYTES = 64 * 1024 ** 2
const PUTS_AT_ONCE = 8

/** Short, as there is one in memory for every object of the backup. */
const receiptOf = ({ key, size, sha256 }: StoredObject): string => hash('sha256', `${key} ${size} ${sha256}`, 'base64')

/** Brings a backup's objects into the cold tier. They wait on disk in batches, so that none is stored unchecked. */
export class ObjectIntake {
  readonly #receipts = new Set<string>()
  #spool: Spool | undefined
  #batch: { key: string; piece: Piece }[] = []

  constructor(
    private readonly cold: ColdStore,
    private readonly tempDir: string,
  ) {}

  /** Gives the content's SHA-256. */
  async add(key: string, content: AsyncIterable<Uint8Array>): Promise<string> {
    const expected = hashInKey(key)
    if (!expected) throw damagedBackup(`${quoted(key)} does not belong in it`)
    this.#spool ??= await Spool.open(this.tempDir)
    const piece = await this.#spool.append(content)
    if (!piece.hash.startsWith(expected)) throw damagedBackup(`${key} does not match its hash`)
    this.#batch.push({ key, piece })
    const bytes = this.#batch.reduce((sum, each) => sum + each.piece.size, 0)
    if (this.#batch.length >= BATCH_COUNT || bytes >= BATCH_BYTES) await this.flush()
    return piece.hash
  }

  /** When this resolves, all that was added is durable. */
  async flush(): Promise<void> {
    await inParallel(this.#batch, PUTS_AT_ONCE, async ({ key, piece }) => {
      await this.cold.put(key, piece.size === 0 ? Buffer.alloc(0) : piece)
      this.#receipts.add(receiptOf({ key, size: piece.size, sha256: piece.hash }))
    })
    await this.close()
  }

  /** Throws unless these blobs have been stored in all their forms, just as the catalog describes them. */
  check(blobs: readonly Blob[]): void {
    const lacking = blobs.flatMap(objectsOf).find((object) => !this.#receipts.has(receiptOf(object)))
    if (lacking) throw damagedBackup(`it lacks ${quoted(lacking.key)}`)
  }

  /** Drops what has not been flushed. */
  async close(): Promise<void> {
    const spool = this.#spool
    this.#spool = undefined
    this.#batch = []
    await spool?.close()
  }
}
