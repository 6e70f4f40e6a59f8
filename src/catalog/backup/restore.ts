import { Refusal } from '../../site/refusal.ts'
import { recordAudit } from '../accounts/audit.ts'
import type { Database, Queries, Transaction } from '../database.ts'
import { type KeptBlob, keptBlobs } from '../gc/kept-blobs.ts'
import { migrate } from '../migrate.ts'
import type { RowPage } from './dump.ts'
import { backedUpTables, type Table } from './tables.ts'

export interface Dump {
  /** The last migration that it had. */
  readonly schemaVersion: number
  readonly pages: AsyncIterable<RowPage>
  /** Throws unless these blobs' objects are in the cold tier. */
  readonly checkBlobs: (blobs: readonly KeptBlob[]) => void
}

export interface Restored {
  readonly sites: number
  readonly deploys: number
}

export const damagedBackup = (problem: string, cause?: unknown): Refusal =>
  new Refusal('InvalidArchive', `The backup is damaged: ${problem}`, { cause })

/** Refuses an installation that has anything to lose. */
export async function checkEmpty(sql: Queries): Promise<void> {
  const [found] = await sql<[Record<string, number>]>`
    select (select count(*) from sites) as sites, (select count(*) from domains) as domains,
      (select count(*) from tokens) as tokens, (select count(*) from takedowns) as takedowns`
  const held = Object.entries(found).filter(([, count]) => count > 0)
  if (held.length === 0) return
  const hasOnlyDemo = found.sites === 1 && (await sql`select from sites where name = 'demo'`).length > 0
  throw new Refusal(
    'Conflict',
    `A backup is restored only into an empty installation, and this one is not (${held.map(([what, count]) => `${what}: ${count}`).join(', ')}). ` +
      (hasOnlyDemo
        ? 'Its only site is the demo: with the server running, run "fenlight delete demo" and try again. Or use'
        : 'Use') +
      ' a new DATA_DIR or database.',
  )
}

/** Names from the backup are only looked up in the schema. None of them reaches the SQL. */
async function insertPage(tx: Transaction, tables: readonly Table[], page: RowPage): Promise<void> {
  const table = tables.find(({ name }) => name === page.table)
  if (!table) throw damagedBackup(`there is no table ${JSON.stringify(page.table)}`)
  const columns = page.columns.map((wanted) => {
    const column = table.columns.find(({ name }) => name === wanted)
    if (!column) throw damagedBackup(`${table.name} has no column ${JSON.stringify(wanted)}`)
    return column
  })
  await tx.unsafe(
    `insert into ${table.quoted} (${columns.map(({ quoted }) => quoted).join()}) overriding system value
    select ${columns.map(({ type }, index) => `(fields->>${index})::${type}`).join()}
    from jsonb_array_elements($1::text::jsonb) as fields`,
    [JSON.stringify(page.rows)],
  )
}

async function advanceSequences(tx: Transaction, tables: readonly Table[]): Promise<void> {
  for (const table of tables) {
    for (const { quoted, sequence } of table.columns) {
      if (sequence)
        await tx.unsafe(`select setval($1::text::regclass, max(${quoted})) from ${table.quoted}`, [sequence])
    }
  }
}

/** Builds the dump's own version of the catalog in the current schema, and migrates it from there. */
async function rebuild(tx: Transaction, dump: Dump): Promise<void> {
  await migrate(tx, dump.schemaVersion)
  const tables = await backedUpTables(tx)
  await tx`delete from instance`
  try {
    for await (const page of dump.pages) await insertPage(tx, tables, page)
    // A table with checks pending can't be altered.
    await tx`set constraints all immediate`
  } catch (error) {
    const isBadRow =
      error instanceof Error && 'code' in error && /^(2[23]...|42701|NUL_CHARACTER)$/.test(String(error.code))
    throw isBadRow ? damagedBackup(error.message, error) : error
  }
  if ((await tx`select from instance`).length === 0) throw damagedBackup('its catalog has no instance')
  await advanceSequences(tx, tables)
  await migrate(tx)
  for await (const blobs of keptBlobs(tx)) dump.checkBlobs(blobs)
  // A backup holds the objects of kept deploys alone.
  await tx`update blobs set stored = false where not exists (select from deploy_files where hash = blobs.hash)`
}

/** Makes the current schema's rows those of the staging schema. The audit log is added to, as nothing may leave it. */
async function replaceRows(tx: Transaction): Promise<void> {
  const tables = await backedUpTables(tx)
  await tx.unsafe(`lock table ${tables.map(({ quoted }) => quoted).join()} in exclusive mode`)
  await checkEmpty(tx)
  await tx`set constraints all deferred`
  for (const { name, quoted } of tables.toReversed()) {
    // Other blobs keep their rows, so that garbage collection finds their objects.
    if (name === 'blobs') await tx`delete from blobs where hash in (select hash from fenlight_staging.blobs)`
    else if (name !== 'audit_log') await tx.unsafe(`delete from ${quoted}`)
  }
  for (const { name, quoted, columns } of tables) {
    const names = columns.map((column) => column.quoted)
    const renumbered = (each: string): string =>
      name === 'audit_log' && each === 'seq' ? `seq + (select coalesce(max(seq), 0) from ${quoted})` : each
    await tx`
      insert into ${tx.unsafe(`${quoted} (${names.join()})`)} overriding system value
      select ${tx.unsafe(names.map(renumbered).join())} from fenlight_staging.${tx(name)}`
  }
  await advanceSequences(tx, tables)
}

/**
 * Fills an empty, migrated catalog from a dump, all or nothing. The dump is rebuilt in a schema of its own and its
 * rows are copied from there, so the tables that running processes use are never dropped or at an older version.
 */
export function restoreCatalog(db: Database, dump: Dump, actor: string): Promise<Restored> {
  return db.transact(async (tx, announce) => {
    const [{ path }] = await tx<[{ path: string }]>`select current_setting('search_path') as path`
    await tx`create schema fenlight_staging`
    await tx`set local search_path = fenlight_staging`
    await rebuild(tx, dump)
    await tx`select set_config('search_path', ${path}, true)`
    await replaceRows(tx)
    await tx`drop schema fenlight_staging cascade`

    // An edge may have read further in the old log than the backup goes. The time in ms exceeds any such position.
    const [{ did }] = await tx<[{ did: string | null }]>`
      update instance set change_seq = (extract(epoch from clock_timestamp()) * 1000)::bigint returning did`
    announce({ action: 'reset' })
    const [loaded] = await tx<[Restored]>`
      select (select count(*) from sites) as sites, (select count(*) from deploys) as deploys`
    if (did) await recordAudit(tx, { did, actor, action: 'backup.restore', subject: did, detail: { ...loaded } })
    return loaded
  })
}
