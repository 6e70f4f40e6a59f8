import { hash } from 'node:crypto'
import { inParallel } from '../../../async/parallel.ts'
import { damagedBackup } from '../../../catalog/backup/restore.ts'
import type { StoredObject } from '../../../catalog/sites/blob-keys.ts'
import type { Blob } from '../../../site/files.ts'
import type { ColdStore } from '../../../storage/types.ts'
import { objectsOf } from '../../blobs/stored-objects.ts'
import { quoted } from '../../files/file-path.ts'
import { Spool, type SpooledFile } from '../../receive/spool.ts'
import { hashInKey } from './format.ts'

const BATCH_COUNT = 256
const BATCH_BYTES = 64 * 1024 ** 2
const PUTS_AT_ONCE = 8

/** Short, as there is one in memory for every object of the backup. */
const fingerprintOf = ({ key, size, sha256 }: StoredObject): string =>
  hash('sha256', `${key} ${size} ${sha256}`, 'base64')

/** Writes a backup's objects to the cold tier. They wait on disk in batches, so that none is stored unchecked. */
export class ObjectRestorer {
  readonly #stored = new Set<string>()
  #spool: Spool | undefined
  #batch: { key: string; file: SpooledFile }[] = []

  constructor(
    private readonly cold: ColdStore,
    private readonly tempDir: string,
  ) {}

  /** Returns the content's SHA-256. */
  async add(key: string, content: AsyncIterable<Uint8Array>): Promise<string> {
    const expected = hashInKey(key)
    if (!expected) throw damagedBackup(`${quoted(key)} does not belong in it`)
    this.#spool ??= await Spool.open(this.tempDir)
    const file = await this.#spool.append(content)
    if (!file.hash.startsWith(expected)) throw damagedBackup(`${key} does not match its hash`)
    this.#batch.push({ key, file })
    const bytes = this.#batch.reduce((sum, each) => sum + each.file.size, 0)
    if (this.#batch.length >= BATCH_COUNT || bytes >= BATCH_BYTES) await this.flush()
    return file.hash
  }

  /** When this resolves, all that was added is durable. */
  async flush(): Promise<void> {
    await inParallel(this.#batch, PUTS_AT_ONCE, async ({ key, file }) => {
      await this.cold.put(key, file.size === 0 ? Buffer.alloc(0) : file)
      this.#stored.add(fingerprintOf({ key, size: file.size, sha256: file.hash }))
    })
    await this.close()
  }

  /** Throws unless these blobs have been stored in all their forms, just as the catalog describes them. */
  check(blobs: readonly Blob[]): void {
    const missing = blobs.flatMap(objectsOf).find((object) => !this.#stored.has(fingerprintOf(object)))
    if (missing) throw damagedBackup(`it lacks ${quoted(missing.key)}`)
  }

  /** Drops what has not been flushed. */
  async close(): Promise<void> {
    const spool = this.#spool
    this.#spool = undefined
    this.#batch = []
    await spool?.close()
  }
}
