import type { Queries } from '../database.ts'

const LEFT_OUT = [
  // These describe running processes or the schema itself, and mean nothing in another installation.
  ...['migrations', 'changes', 'schedules', 'processes', 'recent_logs', 'used_service_tokens'],
  // A restore would bring back sessions that were ended, and a grant would let a backup's reader write to a PDS.
  ...['sessions', 'oauth_items', 'oauth_locks'],
]

export interface Column {
  readonly name: string
  /** The name as SQL. Postgres has quoted it, as it has `type`. */
  readonly quoted: string
  readonly type: string
  /** The sequence behind an identity column. */
  readonly sequence: string | null
}

export interface Table {
  readonly name: string
  /** The name as SQL, with its schema. */
  readonly quoted: string
  readonly columns: readonly Column[]
  /** The tables that must be filled before this one. */
  readonly needs: readonly string[]
}

function inDependencyOrder(tables: readonly Table[]): Table[] {
  const ordered = new Map<string, Table>()
  while (ordered.size < tables.length) {
    const next = tables.find(({ name, needs }) => !ordered.has(name) && needs.every((need) => ordered.has(need)))
    if (!next) throw new Error("The catalog's foreign keys form a cycle that can't be deferred")
    ordered.set(next.name, next)
  }
  return [...ordered.values()]
}

/** The current schema's tables that belong in a backup, each after those that it refers to. */
export async function backedUpTables(sql: Queries): Promise<Table[]> {
  const tables = await sql<Table[]>`
    select relname::text as name, format('%I.%I', nspname, relname) as quoted,
      (
        select json_agg(json_build_object(
          'name', attname, 'quoted', quote_ident(attname), 'type', format_type(atttypid, atttypmod),
          'sequence', pg_get_serial_sequence(format('%I.%I', nspname, relname), attname)
        ) order by attnum)
        from pg_attribute where attrelid = t.oid and attnum > 0 and not attisdropped and attgenerated = ''
      ) as columns,
      array(
        select parent.relname::text from pg_constraint join pg_class parent on parent.oid = confrelid
        where conrelid = t.oid and confrelid <> t.oid and not condeferrable
      ) as needs
    from pg_class t join pg_namespace n on n.oid = relnamespace
    where nspname = current_schema() and relkind = 'r' and relname <> all(${LEFT_OUT}::text[])
    order by relname`
  return inDependencyOrder(tables)
}
