import { createHash, randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'
// Built, because the database's thread is started from its compiled file.
import { startEmbedded } from '../../../dist/catalog/embedded/index.js'
import { createCatalog } from '../../../src/catalog/catalog.ts'
import { Database } from '../../../src/catalog/database.ts'
import { migrate } from '../../../src/catalog/migrate.ts'
import { blobKey } from '../../../src/catalog/sites/blob-keys.ts'
import { DirectPublisher } from '../../../src/publish/direct.ts'
import { createMaintenance } from '../../../src/publish/maintenance/maintenance.ts'
import { Publisher } from '../../../src/publish/publisher.ts'
import { DIRECT_LIMITS } from '../../../src/site/limits.ts'
import { FolderStore } from '../../../src/storage/folder-store.ts'
import { S3Store } from '../../../src/storage/s3-store.ts'
import { tarOf } from '../../support/fenlight.ts'
import { startPostgres } from '../../support/postgres.ts'
import { startS3 } from '../../support/s3.ts'
import { makeFolder, removeFolder, tempFolder } from '../../support/temp.ts'

export const OPERATOR = 'did:web:localhost'
export const hashOf = (content) => createHash('sha256').update(content).digest('hex')
export const keyOf = (content) => blobKey(hashOf(content))
/** Long enough to be stored with its Brotli and gzip forms. */
export const page = (word) => `<p>${word}</p>`.repeat(100)

/** `open` gives an empty database and cold tier, for one test. */
export async function postgresAndS3() {
  const [postgres, s3] = await Promise.all([startPostgres(), startS3()])
  return {
    async open() {
      const db = new Database({ url: await postgres.createDatabase() })
      const { bucket, endpoint, credentials } = s3
      const cold = new S3Store({ bucket, endpoint, credentials, forcePathStyle: true, prefix: randomUUID() })
      onTestFinished(() => Promise.all([db.close(), cold.close()]))
      return { db, cold }
    },
    stop: () => Promise.all([postgres.stop(), s3.stop()]),
  }
}

/** One database for all its tests, emptied by `open`. */
export async function embeddedAndFolder() {
  const folder = makeFolder()
  const embedded = await startEmbedded(folder)
  const { db } = embedded
  return {
    async open() {
      await db.sql.unsafe('drop schema public cascade; create schema public')
      return { db, cold: new FolderStore(join(tempFolder(), 'cold')) }
    },
    async stop() {
      await embedded.close()
      removeFolder(folder)
    },
  }
}

/** An installation in this process, on the stores given. */
export async function install({ db, cold }, { keepDeploys = 10 } = {}) {
  await migrate(db.sql)
  const catalog = createCatalog(db, { baseHost: 'localhost', keepDeploys, ownerQuotaBytes: 1e9, dns: { graceMs: 0 } })
  await catalog.owners.adoptInstance(OPERATOR)
  const tempDir = tempFolder()
  const publisher = new Publisher({ catalog, cold, tempDir, limits: { direct: DIRECT_LIMITS, pds: DIRECT_LIMITS } })
  const direct = new DirectPublisher(catalog, publisher)
  const maintenance = createMaintenance({ catalog, cold, tempDir, instanceDid: OPERATOR })
  const site = (name) => ({ did: OPERATOR, name })
  return {
    db,
    cold,
    catalog,
    direct,
    maintenance,
    site,
    gc: (options = {}) => maintenance.collectGarbage(options),
    deploy: async (name, files, options) =>
      (await direct.fromArchive({ site: site(name), actor: 'test', ...options }, [await tarOf(files)])).deploy,
    stage: async (name, content) => direct.stageArchive({ site: site(name) }, [await tarOf({ content })]),
    remove: (name) => catalog.sites.remove(site(name), 'test'),
    deploys: async (name) => (await catalog.deploys.list(site(name))).map(({ id }) => id),
    async keys() {
      const keys = []
      for await (const { key } of cold.list('')) keys.push(key)
      return keys.sort()
    },
    async backup() {
      let bytes
      await maintenance.backup(async (stream) => {
        bytes = await buffer(stream)
      })
      return bytes
    },
  }
}
