// Errors are reported by code, since a driver's message may quote part of a URL, including its password.

import { within } from '../../async/timeouts.ts'
import { recordedOperator } from '../../catalog/accounts/owners.ts'
import { readServerState } from '../../catalog/connection/server-state.ts'
import { Database, isOutage, type Sql } from '../../catalog/database.ts'
import { appliedMigrations, listMigrations } from '../../catalog/migrate.ts'
import { begin } from '../../catalog/transaction.ts'
import type { Config } from '../../server/config/config.ts'
import { instanceDid } from '../../site/site-id.ts'
import { codeOf, reasonOf } from '../../storage/errors.ts'
import { about, type Diagnosis } from './diagnosis.ts'

const WAIT_MS = 8000
const OLDEST_POSTGRES = 14

const postgres = about('Postgres')

function readOnlyFault({ role, atproto }: Config): Diagnosis {
  const advice = 'Name the primary in DATABASE_URL, alone or among several hosts.'
  if (role !== 'edge') return postgres.error('It is read-only', `${advice} For an edge, run doctor --role edge.`)
  const lost = atproto.cacheOnly ? '' : ', or have sites on a PDS discovered or rechecked'
  return postgres.warning(`It is read-only, so this edge can't store its traffic${lost}`, advice)
}

const tryWrite = (sql: Sql): Promise<void> =>
  begin(sql, async (tx) => {
    await tx`insert into schedules (task, started_at) values (gen_random_uuid(), now())`
    await tx.rollback()
  })

async function inspectPostgres(sql: Sql, config: Config): Promise<Diagnosis> {
  const [{ version, mayCreate }] = await sql<[{ version: number; mayCreate: boolean }]>`
    select current_setting('server_version_num')::int / 10000 as version,
      coalesce(has_schema_privilege(current_schema(), 'create'), false) as may_create`
  if (version < OLDEST_POSTGRES) {
    return postgres.error(`Version ${version} is too old`, `Upgrade it to ${OLDEST_POSTGRES} or later.`)
  }
  const { isReadOnly, isPooled } = await readServerState(sql)
  if (isReadOnly) return readOnlyFault(config)

  const server = `Version ${version}${isPooled ? ', through a pooler' : ''}`
  const known = (await listMigrations()).map((migration) => migration.version)
  const applied = await appliedMigrations(sql)
  if (applied.some((each) => !known.includes(each))) {
    return postgres.warning('A newer Fenlight has migrated this database', 'Upgrade this installation.')
  }
  if (applied.length > 0) await tryWrite(sql)
  if (applied.length < known.length) {
    if (mayCreate) return postgres.ok(`${server}; the next start will bring its tables up to date`)
    return postgres.error('The user may not create tables', 'Make the user in DATABASE_URL the owner of the database.')
  }
  const [did, expected] = [await recordedOperator(sql), instanceDid(config.baseHost)]
  if (did === null || did === expected) return postgres.ok(`${server}; its tables are up to date and take writes`)
  return postgres.warning(
    `The operator's sites belong to ${did}, and the next start moves them to ${expected}`,
    'Give every process the same BASE_HOST.',
  )
}

function postgresFault(error: unknown): Diagnosis {
  const code = codeOf(error) ?? 'no code'
  // PgBouncer has one code for all its errors.
  const poolerSays = (words: RegExp): boolean => code === '08P01' && words.test(reasonOf(error))
  if (code.startsWith('28') || poolerSays(/authentication failed|no such user/)) {
    return postgres.error('It refused the login', 'Check the user and password in DATABASE_URL, or PGPASSWORD.')
  }
  if (code === '3D000' || poolerSays(/no such database|database .* does not exist/)) {
    return postgres.error('The database does not exist', 'Create it, or correct DATABASE_URL.')
  }
  if (poolerSays(/unsupported startup parameter/)) {
    return postgres.error('The pooler refused a parameter', 'Remove it from DATABASE_URL, and set it with ALTER ROLE.')
  }
  if (code === '42501') {
    return postgres.error('The user may not read and write the tables', 'Use their owner in DATABASE_URL.')
  }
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
