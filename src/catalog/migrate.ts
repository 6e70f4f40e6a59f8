import { readdir, readFile } from 'node:fs/promises'
import type { Queries, Transaction } from './database.ts'
import { LOCKS } from './locks.ts'
import { begin } from './transaction.ts'

const FOLDER = new URL('../../migrations/', import.meta.url)

export interface Migration {
  readonly version: number
  readonly file: string
}

export async function listMigrations(): Promise<Migration[]> {
  const files = (await readdir(FOLDER)).filter((file) => /^\d+_.*\.sql$/.test(file))
  return files.map((file) => ({ version: Number.parseInt(file, 10), file })).sort((a, b) => a.version - b.version)
}

/** The versions applied so far; none in a new database. */
export async function appliedMigrations(sql: Queries): Promise<number[]> {
  // Not `to_regclass`, whose cache may predate the wait for the lock.
  const tables = await sql`select from pg_tables where schemaname = current_schema() and tablename = 'migrations'`
  if (tables.length === 0) return []
  const rows = await sql<{ version: number }[]>`select version from migrations order by version`
  return rows.map((row) => row.version)
}

async function pending(sql: Queries, upTo: number): Promise<Migration[]> {
  const applied = await appliedMigrations(sql)
  return (await listMigrations()).filter(({ version }) => version <= upTo && !applied.includes(version))
}

/**
 * Applies what is missing, all or nothing. Any number of processes may call it at once.
 * With nothing to apply it writes nothing, so it works on a read replica.
 */
export async function migrate(sql: Queries, upTo = Number.POSITIVE_INFINITY): Promise<void> {
  if ((await pending(sql, upTo)).length === 0) return
  const apply = async (tx: Transaction): Promise<void> => {
    await tx`select pg_advisory_xact_lock(${LOCKS.migrations})`
    await tx`create table if not exists migrations (version integer primary key, applied_at timestamptz not null)`
    for (const { version, file } of await pending(tx, upTo)) {
      await tx.unsafe(await readFile(new URL(file, FOLDER), 'utf8'))
      await tx`insert into migrations values (${version}, now())`
    }
  }
  await ('savepoint' in sql ? sql.savepoint(apply) : begin(sql, apply))
}
