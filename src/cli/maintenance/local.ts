import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { DataInUse } from '../../catalog/embedded/lock.ts'
import { appliedMigrations, listMigrations, migrate } from '../../catalog/migrate.ts'
import { createMaintenance, type Maintenance } from '../../publish/maintenance/maintenance.ts'
import { type Config, parseConfig } from '../../server/config/config.ts'
import { dataFolder, explainDatabaseError, openCatalog, openColdStore } from '../../server/stores.ts'
import { Teardown } from '../../server/teardown.ts'
import { instanceDid } from '../../site/site-id.ts'
import { S3Store } from '../../storage/s3-store.ts'
import { checkBaseHost, checkColdTier } from './check-settings.ts'

/**
 * `create` makes an installation if there is none. `copy` leaves it at its version, as before an upgrade.
 * `account` touches no file.
 */
export type Purpose = 'create' | 'change' | 'copy' | 'account'

async function openStores(config: Config, purpose: Purpose, teardown: Teardown): Promise<Maintenance> {
  const catalog = await openCatalog(config, teardown)
  const applied = await appliedMigrations(catalog.db.sql).catch((error: unknown) => {
    throw config.databaseUrl ? explainDatabaseError(error) : error
  })
  if (applied.length === 0 && purpose !== 'create') throw new Error('The database holds no Fenlight installation')
  if (purpose === 'change' || purpose === 'account') await checkBaseHost(catalog.db.sql, config)
  if (purpose !== 'copy') {
    // A newer release may keep blobs for reasons that this one can't see.
    const known = (await listMigrations()).map(({ version }) => version)
    if (applied.some((version) => !known.includes(version)))
      throw new Error('The database is from a newer Fenlight. Run that release.')
    await migrate(catalog.db.sql)
  }
  const cold = openColdStore(config, teardown)
  if (purpose === 'create' && config.s3?.createBucket && cold instanceof S3Store) await cold.ensureBucket()
  if (purpose === 'change' || purpose === 'copy') await checkColdTier(catalog.db.sql, cold, config)
  const tempDir = await dataFolder(config, 'tmp')
  return createMaintenance({ catalog, cold, tempDir, instanceDid: instanceDid(config.baseHost) })
}

async function openLocally(purpose: Purpose, teardown: Teardown): Promise<Maintenance | undefined> {
  const config = parseConfig(process.env, 'control')
  if (purpose !== 'create' && !config.databaseUrl && !existsSync(join(config.dataDir, 'database'))) return undefined
  return openStores(config, purpose, teardown).catch((error: unknown) => {
    if (error instanceof DataInUse) return undefined
    throw error
  })
}

/** Runs `work` on the configured stores. It gets undefined if there are none here, or if a running server holds them. */
export async function withLocalMaintenance<T>(
  purpose: Purpose,
  work: (maintenance: Maintenance | undefined) => Promise<T>,
): Promise<T> {
  const teardown = new Teardown()
  try {
    return await work(await openLocally(purpose, teardown))
  } finally {
    await teardown.run()
  }
}
