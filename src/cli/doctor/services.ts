// Errors are told by their codes: a driver's message may quote a piece of a URL, and so of a password.
import { Redis } from 'ioredis'
import { Database, isOutage, type Sql } from '../../catalog/database.ts'
import { appliedMigrations, listMigrations } from '../../catalog/migrate.ts'
import { recordedOperator } from '../../catalog/owners.ts'
import { within } from '../../catalog/timing.ts'
import { instanceDid } from '../../site/site-id.ts'
import { codeOf, reasonOf } from '../../storage/errors.ts'
import { answerOf } from '../../storage/s3-connection.ts'
import { S3Store } from '../../storage/s3-store.ts'
import type { Config } from '../config/config.ts'
import { about, type Diagnosis } from './diagnosis.ts'

const WAIT_MS = 5000
const OLDEST_POSTGRES = 14

const postgres = about('Postgres')
const redis = about('Redis')
const storage = about('Storage')

async function inspectPostgres(sql: Sql, { baseHost }: Config): Promise<Diagnosis> {
  const [{ version, isReplica, mayCreate }] = await sql<[{ version: number; isReplica: boolean; mayCreate: boolean }]>`
    select current_setting('server_version_num')::int / 10000 as version, pg_is_in_recovery() as is_replica,
      coalesce(has_schema_privilege(current_schema(), 'create'), false) as may_create`
  if (version < OLDEST_POSTGRES) {
    return postgres.error(`Version ${version} is too old`, `Upgrade it to ${OLDEST_POSTGRES} or later.`)
  }
  if (isReplica)
    return postgres.warning('It is a read replica', 'Only an edge can use it. Give other roles the primary.')

  const known = (await listMigrations()).map((migration) => migration.version)
  const applied = await appliedMigrations(sql)
  if (applied.some((each) => !known.includes(each))) {
    return postgres.warning('A newer Fenlight has migrated this database', 'Upgrade this installation.')
  }
  if (applied.length < known.length) {
    if (mayCreate) return postgres.ok(`Version ${version}; the next start will bring its tables up to date`)
    return postgres.error('The user may not create tables', 'Make the user in DATABASE_URL the owner of the database.')
  }
  const did = await recordedOperator(sql)
  if (did === null || did === instanceDid(baseHost)) return postgres.ok(`Version ${version}; its tables are up to date`)
  return postgres.warning(
    `The operator's sites belong to ${did}, and the next start moves them to ${instanceDid(baseHost)}`,
    'Give every process the same BASE_HOST.',
  )
}

function postgresFault(error: unknown): Diagnosis {
  const code = codeOf(error) ?? 'no code'
  if (code.startsWith('28'))
    return postgres.error('It refused the login', 'Check the user and password in DATABASE_URL, or PGPASSWORD.')
  if (code === '3D000') return postgres.error('The database does not exist', 'Create it, or correct DATABASE_URL.')
  if (isOutage(error)) {
    return postgres.error(`It can't be reached (${code})`, 'Start it, or correct the host and port in DATABASE_URL.')
  }
  return postgres.error(`It can't be used (${code})`, 'Check DATABASE_URL. A password in it must be percent-encoded.')
}

export async function checkPostgres(config: Config): Promise<Diagnosis> {
  // Opening the embedded database would take it from a running server, or create it.
  if (!config.databaseUrl) return postgres.ok('Embedded, in DATA_DIR')
  let db: Database | undefined
  try {
    db = new Database({ url: config.databaseUrl })
    return await within(WAIT_MS, inspectPostgres(db.sql, config))
  } catch (error) {
    return postgresFault(error)
  } finally {
    await db?.close()
  }
}

export async function checkRedis({ redisUrl, databaseUrl }: Config): Promise<Diagnosis> {
  if (!redisUrl)
    return redis.ok(databaseUrl ? 'Not used; edges poll Postgres for changes' : 'Not needed by one process')
  try {
    return await pingRedis(new Redis(redisUrl, { lazyConnect: true, retryStrategy: () => null }))
  } catch {
    return redis.error("Its URL can't be read", 'Check REDIS_URL. A password in it must be percent-encoded.')
  }
}

async function pingRedis(client: Redis): Promise<Diagnosis> {
  // The cause comes as an event, and the call then fails with a bare "Connection is closed".
  let cause: unknown
  client.on('error', (error) => {
    cause ??= error
  })
  try {
    await within(WAIT_MS, client.ping())
    return redis.ok('It answers')
  } catch (error) {
    cause ??= error
    if (/^(NOAUTH|WRONGPASS|NOPERM)/.test(reasonOf(cause))) {
      return redis.error('It refused the login', 'Check the user and password in REDIS_URL.')
    }
    const code = codeOf(cause) ?? 'no code'
    return redis.error(`It can't be reached (${code})`, 'Start it, or correct the host and port in REDIS_URL.')
  } finally {
    client.disconnect()
  }
}

function storageAdvice(status: number | undefined): string {
  if (status === 404) return 'Create it, correct S3_BUCKET, or set S3_CREATE_BUCKET=true.'
  if (status === 401 || status === 403) return 'Check S3_ACCESS_KEY_ID and S3_SECRET_ACCESS_KEY, and what they may do.'
  if (status === 301 || status === 400) return "Set S3_REGION to the bucket's region."
  return 'Check S3_ENDPOINT and the keys. Most servers but AWS need S3_FORCE_PATH_STYLE=true.'
}

export async function checkStorage({ s3 }: Config): Promise<Diagnosis> {
  if (!s3) return storage.ok('A folder in DATA_DIR')
  const store = new S3Store(s3)
  try {
    await store.check()
    return storage.ok(`The S3 bucket ${s3.bucket} can be read`)
  } catch (error) {
    const { status } = answerOf(error)
    if (status === 404 && s3.createBucket) return storage.warning(reasonOf(error), 'Start control, which creates it.')
    return storage.error(reasonOf(error), storageAdvice(status))
  } finally {
    store.close()
  }
}
