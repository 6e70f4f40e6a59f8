import { mkdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import type { Logger } from 'pino'
import { type Catalog, createCatalog } from '../catalog/catalog.ts'
import { Database, isOutage, isReadOnly } from '../catalog/database.ts'
import { type EmbeddedDatabase, startEmbedded } from '../catalog/embedded/index.ts'
import { FolderStore } from '../storage/folder-store.ts'
import { S3Store } from '../storage/s3-store.ts'
import type { ColdStore } from '../storage/types.ts'
import { FORMAT_FOLDER } from '../storage/warm-file.ts'
import type { Config } from './config/config.ts'
import type { Context } from './context.ts'
import type { Teardown } from './teardown.ts'

/** Gives the path of a folder in `DATA_DIR`, or of `DATA_DIR` itself, making it if need be. */
export async function dataFolder({ dataDir }: Config, name = ''): Promise<string> {
  const folder = join(dataDir, name)
  try {
    await mkdir(folder, { recursive: true, mode: 0o700 })
    return folder
  } catch (cause) {
    throw new Error(`DATA_DIR: ${folder} can't be used as a folder (${(cause as NodeJS.ErrnoException).code})`, {
      cause,
    })
  }
}

async function openEmbedded(config: Config, log: Logger | undefined): Promise<EmbeddedDatabase> {
  const folder = await dataFolder(config)
  try {
    return await startEmbedded(folder, { log })
  } catch (error) {
    // The disk is full, and the database has no reserve left. Deleting the warm cache may free enough.
    if (!/no space left/i.test((error as Error).message)) throw error
    await rm(join(config.cache.warm.dir, FORMAT_FOLDER), { recursive: true, force: true })
    return startEmbedded(folder, { log })
  }
}

/** Connects lazily and migrates nothing. Throws `DataInUse` if another process has the embedded database. */
export async function openCatalog(
  config: Config,
  teardown: Teardown,
  server?: Pick<Context, 'log' | 'health'>,
): Promise<Catalog> {
  if (config.databaseUrl) {
    const db = new Database({ url: config.databaseUrl })
    teardown.add(() => db.close())
    return createCatalog(db, config)
  }
  const embedded = await openEmbedded(config, server?.log)
  teardown.add(() => embedded.close())
  server?.health.watch('postgres', embedded.isResponsive)
  return createCatalog(embedded.db, config)
}

export function openColdStore(config: Config, teardown: Teardown): ColdStore {
  const cold = config.s3 ? new S3Store(config.s3) : new FolderStore(join(config.dataDir, 'cold'))
  teardown.add(() => cold.close())
  return cold
}

/** Rewords a failure to connect to Postgres so that it names the setting. */
export function explainDatabaseError(cause: unknown): Error {
  const { message, code } = cause as NodeJS.ErrnoException
  if (isReadOnly(cause)) return new Error('DATABASE_URL: Postgres is read-only. Name the primary there.', { cause })
  const problem = isOutage(cause) ? "Postgres can't be reached" : "Postgres can't be used"
  return new Error(`DATABASE_URL: ${problem}: ${message || code}`, { cause })
}
