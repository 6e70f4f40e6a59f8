import type { Database, Transaction } from '../database.ts'
import { type KeptBlob, keptBlobs } from '../gc/kept-blobs.ts'
import { appliedMigrations } from '../migrate.ts'
import { begin } from '../transaction.ts'
import { backedUpTables, type Table } from './tables.ts'

const PAGE_CHARS = 1024 ** 2

/** Rows of one table. A value is Postgres's own text for it, which keeps every type exact. */
export interface RowPage {
  readonly table: string
  readonly columns: readonly string[]
  readonly rows: readonly (readonly (string | null)[])[]
}

/** The snapshot stays open while these run, so they must be quick, and must not use the database. */
export interface DumpSink {
  rows(page: RowPage): Promise<void>
  blobs(page: readonly KeptBlob[]): Promise<void>
}

async function* pagesOf(tx: Transaction, { name, quoted, columns }: Table): AsyncGenerator<RowPage> {
  const head = { table: name, columns: columns.map((column) => column.name) }
  const query = `select ${columns.map((column) => `${column.quoted}::text`).join()} from ${quoted}`
  // A deploy's rules can take megabytes.
  const rowsPerFetch = columns.some(({ type }) => type === 'json') ? 20 : 2000
  let rows: (string | null)[][] = []
  let chars = 0
  for await (const fetched of tx.unsafe(query).values().cursor(rowsPerFetch)) {
    for (const row of fetched as unknown as (string | null)[][]) {
      rows.push(row)
      chars += row.reduce((sum, value) => sum + (value?.length ?? 0), 0)
      if (chars < PAGE_CHARS) continue
      yield { ...head, rows }
      rows = []
      chars = 0
    }
  }
  if (rows.length > 0) yield { ...head, rows }
}

/** Hands one snapshot of the catalog to `sink`, and gives the migrations that it had. */
export function dumpCatalog(db: Database, sink: DumpSink): Promise<number[]> {
  const dump = async (tx: Transaction): Promise<number[]> => {
    await tx`set local datestyle = 'ISO'`
    for (const table of await backedUpTables(tx)) {
      for await (const page of pagesOf(tx, table)) await sink.rows(page)
    }
    for await (const page of keptBlobs(tx)) await sink.blobs(page)
    return appliedMigrations(tx)
  }
  return begin(db.sql, dump, 'isolation level repeatable read read only')
}
