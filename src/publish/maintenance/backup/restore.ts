import { buffer } from 'node:stream/consumers'
import type { z } from 'zod'
import type { RowPage } from '../../../catalog/backup/dump.ts'
import { checkEmpty, type Dump, damagedBackup, type Restored, restoreCatalog } from '../../../catalog/backup/restore.ts'
import type { Database } from '../../../catalog/database.ts'
import type { KeptBlob } from '../../../catalog/gc/kept-blobs.ts'
import { listPendingDeletes } from '../../../catalog/gc/pending-deletes.ts'
import { withSweepPaused } from '../../../catalog/gc/sweep-pause.ts'
import { listMigrations } from '../../../catalog/migrate.ts'
import { Refusal } from '../../../site/refusal.ts'
import type { ColdStore } from '../../../storage/types.ts'
import { tarEntries } from '../../archive/tar.ts'
import { awaitDeletes } from '../../blobs/await-deletes.ts'
import { quoted } from '../../files/file-path.ts'
import type { Spool, SpooledFile } from '../../receive/spool.ts'
import * as format from './format.ts'
import { ObjectRestorer } from './object-restorer.ts'

/** The header, a page and the seal are each read into memory. */
const MAX_JSON_BYTES = 128 * 1024 ** 2

interface File {
  readonly name: string
  readonly size: number
  readonly content: AsyncIterable<Uint8Array>
}

export interface RestoreTarget {
  readonly db: Database
  readonly cold: ColdStore
  readonly spool: Spool
  readonly tempDir: string
}

const notBackup = (cause?: unknown): Refusal =>
  new Refusal('InvalidArchive', 'This is not a Fenlight backup. If it is a compressed one, decompress it first.', {
    cause,
  })

const tooNew = (what: string): Refusal =>
  new Refusal('InvalidArchive', `The backup is from a newer Fenlight: it has ${what}. Upgrade, and then restore it.`)

async function* filesOf(source: AsyncIterable<Uint8Array>): AsyncGenerator<File> {
  for await (const entry of tarEntries(source, Number.POSITIVE_INFINITY)) {
    if (entry.kind !== 'file') throw damagedBackup(`${quoted(entry.name)} is not a file`)
    if (entry.name.endsWith('.json') && entry.size > MAX_JSON_BYTES)
      throw damagedBackup(`${quoted(entry.name)} is too large`)
    yield entry
  }
}

function parse<T>(schema: z.ZodType<T>, name: string, bytes: Buffer): T {
  try {
    return schema.parse(JSON.parse(String(bytes)))
  } catch (cause) {
    throw damagedBackup(`${name} can't be read`, cause)
  }
}

/** Returns the backup's schema version. */
async function readHeader(files: AsyncIterator<File>, seal: format.SealDigest): Promise<number> {
  const first = await files.next().catch((error: unknown) => Promise.reject(notBackup(error)))
  if (first.done || first.value.name !== format.HEADER_NAME) throw notBackup()
  const bytes = await buffer(first.value.content)
  seal.add(format.HEADER_NAME, format.sha256(bytes))
  const { format: version } = parse(format.anyHeader, format.HEADER_NAME, bytes)
  if (version > format.FORMAT) throw tooNew(`format ${version}`)
  const { migrations } = parse(format.header, format.HEADER_NAME, bytes)
  const known = new Set((await listMigrations()).map((migration) => migration.version))
  const unknown = migrations.find((migration) => !known.has(migration))
  if (unknown) throw tooNew(`migration ${unknown}`)
  return Math.max(...new Set(migrations))
}

async function* parsePages(pages: readonly SpooledFile[]): AsyncGenerator<RowPage> {
  for (const [index, page] of pages.entries()) yield parse(format.rowPage, format.pageName(index), await page.bytes())
}

/** Reads the backup to its end, spooling the catalog and storing the objects. */
async function receive(files: AsyncGenerator<File>, spool: Spool, objects: ObjectRestorer): Promise<Dump> {
  const seal = new format.SealDigest()
  const schemaVersion = await readHeader(files, seal)
  const pages: SpooledFile[] = []
  let isSealed = false
  for await (const { name, content } of files) {
    if (isSealed) throw damagedBackup(`${quoted(name)} comes after the seal`)
    if (name === format.SEAL_NAME) {
      isSealed = parse(format.seal, name, await buffer(content)).sha256 === seal.digest()
      if (!isSealed) throw damagedBackup("its contents don't match its seal")
    } else if (name === format.pageName(pages.length)) {
      const page = await spool.append(content)
      pages.push(page)
      seal.add(name, page.hash)
    } else {
      seal.add(name, await objects.add(name, content))
    }
  }
  if (!isSealed) throw damagedBackup('it ends before its seal')
  await objects.flush()
  const checkBlobs = (blobs: readonly KeptBlob[]): void => objects.check(blobs.filter((blob) => blob.stored))
  return { schemaVersion, pages: parsePages(pages), checkBlobs }
}

/**
 * Fills an empty installation. The catalog changes in one transaction, once every object is checked and durable.
 * A failure leaves the objects stored so far: the cold tier may be one that the old installation still uses.
 */
export async function restoreBackup(
  target: RestoreTarget,
  source: AsyncIterable<Uint8Array>,
  actor: string,
): Promise<Restored> {
  const { db, cold, spool, tempDir } = target
  await checkEmpty(db.sql)
  await cold.check()
  return withSweepPaused(db, async () => {
    await awaitDeletes(() => listPendingDeletes(db.sql))
    const files = filesOf(source)
    const objects = new ObjectRestorer(cold, tempDir)
    try {
      return await restoreCatalog(db, await receive(files, spool, objects), actor)
    } finally {
      await Promise.all([files.return(undefined), objects.close()])
    }
  })
}
