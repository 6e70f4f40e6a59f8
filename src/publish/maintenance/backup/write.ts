import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { pack } from 'tar-stream'
import { inParallel } from '../../../async/parallel.ts'
import { dumpCatalog } from '../../../catalog/backup/dump.ts'
import type { Database } from '../../../catalog/database.ts'
import type { KeptBlob } from '../../../catalog/gc/kept-blobs.ts'
import { withSweepPaused } from '../../../catalog/gc/sweep-pause.ts'
import type { StoredObject } from '../../../catalog/sites/blob-keys.ts'
import { hashOfKey } from '../../../catalog/sites/blob-keys.ts'
import { reportSuspect } from '../../../catalog/sites/suspect-blobs.ts'
import type { ColdStore } from '../../../storage/types.ts'
import { DamagedObject, objectsOf, problemOf, readChecked } from '../../blobs/stored-objects.ts'
import type { Spool, SpooledFile } from '../../receive/spool.ts'
import { FORMAT, HEADER_NAME, pageName, SEAL_NAME, SealDigest, sha256 } from './format.ts'

/** Small objects are fetched several at once, or a backup from S3 would take a round trip for each. */
const SMALL_BYTES = 1024 ** 2
const SMALL_AT_ONCE = 16

interface Entry extends StoredObject {
  readonly content: Iterable<Buffer> | AsyncIterable<Buffer>
}

interface Snapshot {
  readonly migrations: readonly number[]
  readonly rows: readonly SpooledFile[]
  readonly blobs: readonly SpooledFile[]
  readonly damagedBlobs: number
}

/**
 * Receives the backup's bytes. They end without an error only if the backup is complete, apart from the `damagedBlobs` that
 * a verification has set aside.
 */
export type BackupSink = (bytes: AsyncIterable<Buffer>, damagedBlobs: number) => Promise<void>

const jsonOf = (value: unknown): Buffer => Buffer.from(`${JSON.stringify(value)}\n`)

function jsonEntry(key: string, value: unknown): Entry {
  const bytes = jsonOf(value)
  return { key, size: bytes.length, sha256: sha256(bytes), content: [bytes] }
}

/** To disk first, so that the database never waits for a slow reader of the backup. */
async function takeSnapshot(db: Database, spool: Spool): Promise<Snapshot> {
  const [rows, blobs]: [SpooledFile[], SpooledFile[]] = [[], []]
  let damagedBlobs = 0
  const migrations = await dumpCatalog(db, {
    rows: async (page) => void rows.push(await spool.append([jsonOf(page)])),
    async blobs(page): Promise<void> {
      damagedBlobs += page.filter(({ stored }) => !stored).length
      blobs.push(await spool.append([jsonOf(page)]))
    },
  })
  return { migrations, rows, blobs, damagedBlobs }
}

async function* objectEntries(cold: ColdStore, blobs: readonly KeptBlob[]): AsyncGenerator<Entry> {
  const objects = blobs.flatMap((blob) => objectsOf(blob).map((object) => ({ ...object, trusted: blob.stored })))
  for (let start = 0; start < objects.length; start += SMALL_AT_ONCE) {
    const entries = await inParallel(objects.slice(start, start + SMALL_AT_ONCE), SMALL_AT_ONCE, async (object) => {
      // If a blob is known to be damaged, only its intact forms are saved.
      if (!object.trusted && (await problemOf(cold, object))) return []
      const chunks = readChecked(cold, object)
      return [{ ...object, content: object.size <= SMALL_BYTES ? [await buffer(chunks)] : chunks }]
    })
    yield* entries.flat()
  }
}

async function* entriesOf(cold: ColdStore, { migrations, rows, blobs }: Snapshot): AsyncGenerator<Entry> {
  yield jsonEntry(HEADER_NAME, { format: FORMAT, createdAt: new Date().toISOString(), migrations })
  for (const [index, page] of rows.entries()) {
    yield { key: pageName(index), size: page.size, sha256: page.hash, content: [await page.bytes()] }
  }
  for (const page of blobs) yield* objectEntries(cold, JSON.parse(String(await page.bytes())))
}

async function* sealed(entries: AsyncIterable<Entry>): AsyncGenerator<Entry> {
  const seal = new SealDigest()
  for await (const entry of entries) {
    seal.add(entry.key, entry.sha256)
    yield entry
  }
  yield jsonEntry(SEAL_NAME, { sha256: seal.digest() })
}

async function* tarOf(entries: AsyncIterable<Entry>): AsyncGenerator<Buffer> {
  const tar = pack()
  // The tar may know only that one of its entries was destroyed, and not why.
  let failure: unknown
  async function* contentOf({ content }: Entry): AsyncGenerator<Buffer> {
    try {
      yield* content
    } catch (error) {
      failure = error
      throw error
    }
  }
  async function fill(): Promise<void> {
    for await (const entry of entries) {
      const sink = tar.entry({ name: entry.key, size: entry.size, mode: 0o600 })
      await pipeline(Readable.from(contentOf(entry)), sink as unknown as NodeJS.WritableStream)
    }
    tar.finalize()
  }
  const filling = fill().catch((error: Error) => tar.destroy(error))
  try {
    yield* tar as AsyncIterable<Buffer>
  } catch (error) {
    throw failure ?? error
  } finally {
    await filling
  }
}

async function* reportingDamage(db: Database, chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    yield* chunks
  } catch (error) {
    if (error instanceof DamagedObject) await reportSuspect(db.sql, hashOfKey(error.key))
    throw error
  }
}

/** Streams one snapshot of the catalog, and the objects of its kept deploys, while deploys and collectors go on. */
export function writeBackup(db: Database, cold: ColdStore, spool: Spool, sink: BackupSink): Promise<void> {
  return withSweepPaused(db, async () => {
    await cold.check({ patient: true })
    const snapshot = await takeSnapshot(db, spool)
    await sink(reportingDamage(db, tarOf(sealed(entriesOf(cold, snapshot)))), snapshot.damagedBlobs)
  })
}
