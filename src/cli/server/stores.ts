import { mkdir } from 'node:fs/promises'
import { join } from 'node:path'
import { type Catalog, createCatalog } from '../../catalog/catalog.ts'
import { Database, isOutage } from '../../catalog/database.ts'
import { startEmbedded } from '../../catalog/embedded/index.ts'
import { FolderStore } from '../../storage/folder-store.ts'
import { S3Store } from '../../storage/s3-store.ts'
import type { ColdStore } from '../../storage/types.ts'
import type { Config } from '../config/config.ts'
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

/** Connects lazily and migrates nothing. Throws `DataInUse` if another process has the embedded database. */
export async function openCatalog(config: Config, teardown: Teardown): Promise<Catalog> {
  let db: Database
  if (config.databaseUrl) {
    db = new Database({ url: config.databaseUrl })
  } else {
    const embedded = await startEmbedded(await dataFolder(config))
    teardown.add(() => embedded.close())
    db = new Database({ embeddedSocket: embedded.socket })
  }
  teardown.add(() => db.close())
  return createCatalog(db, config)
}

export function openColdStore(config: Config, teardown: Teardown): ColdStore {
  const cold = config.s3 ? new S3Store(config.s3) : new FolderStore(join(config.dataDir, 'cold'))
  teardown.add(() => cold.close())
  return cold
}

/** A failure to reach or enter Postgres, in words that point at the setting. */
export function explainDatabaseError(cause: unknown): Error {
  const { message, code } = cause as NodeJS.ErrnoException
  const problem = isOutage(cause) ? "Postgres can't be reached" : "Postgres can't be used"
  return new Error(`DATABASE_URL: ${problem}: ${message || code}`, { cause })
}
