import type { Sql } from '../database.ts'
import type { Reserve } from './reserve.ts'

const MiB = 1024 ** 2
/** A round is due after this much write-ahead log, or after `ROUND_MS` with any. */
const ROUND_BYTES = 8 * MiB
const ROUND_MS = 5000
/** A smaller table is not worth rewriting. */
const SMALL_TABLE_BYTES = 2 * MiB
/** With its indexes, a freshly written table takes up to this many times the bytes of its rows. */
const PACKED_RATIO = 3
const BLOATED_RATIO = 5
const MIN_RESERVE_BYTES = 16 * MiB

/** Does what autovacuum and the checkpointer do in a Postgres server. PGlite has neither. */
export class Autovacuum {
  #lastRound = { position: 0, at: Number.NEGATIVE_INFINITY }

  /** `sql` must be the database's one connection, so that a round never runs inside someone's transaction. */
  constructor(
    private readonly sql: Sql,
    private readonly reserve: Reserve,
  ) {}

  async runIfDue(): Promise<void> {
    const written = (await this.#logPosition()) - this.#lastRound.position
    if (written >= ROUND_BYTES || performance.now() - this.#lastRound.at >= ROUND_MS) {
      if (written > 0) await this.#run()
      else await this.fillReserve()
    }
  }

  async #run(): Promise<void> {
    try {
      // A checkpoint first frees the write-ahead log, and a vacuum on a full disk needs that room.
      await this.sql`checkpoint`
      const tables = await this.#tablesToVacuum()
      for (const table of tables) await this.#vacuum(table)
      if (tables.length > 0) await this.sql`checkpoint`
      await this.fillReserve()
    } finally {
      this.#lastRound = { position: await this.#logPosition(), at: performance.now() }
    }
  }

  /** Enough to delete the largest site: that logs each of its pages, and a record for each row. */
  async fillReserve(): Promise<void> {
    const [{ bytes }] = await this.sql<[{ bytes: number }]>`
      select pg_size_bytes(current_setting('wal_segment_size')) + coalesce(max(pg_relation_size(oid)), 0) * 3 / 2 as bytes
      from pg_class where relkind = 'r' and relnamespace = 'public'::regnamespace`
    await this.reserve.resize(MIN_RESERVE_BYTES + bytes)
  }

  async #logPosition(): Promise<number> {
    const [{ position }] = await this.sql<[{ position: number }]>`
      select (pg_current_wal_insert_lsn() - '0/0')::bigint as position`
    return position
  }

  /** The counts are lost in a crash, so a large table that is not known to have been vacuumed is taken too. */
  async #tablesToVacuum(): Promise<string[]> {
    const tables = await this.sql<{ name: string }[]>`
      select relname as name from pg_class
      where relkind = 'r' and relnamespace = 'public'::regnamespace and (
        pg_stat_get_dead_tuples(oid) > 200 + pg_stat_get_live_tuples(oid) / 5
        or pg_stat_get_dead_tuples(reltoastrelid) > 200 + pg_stat_get_live_tuples(reltoastrelid) / 5
        or (pg_stat_get_vacuum_count(oid) = 0 and pg_total_relation_size(oid) > ${SMALL_TABLE_BYTES})
      )`
    return tables.map(({ name }) => name)
  }

  /** A plain vacuum makes dead rows' space reusable. Only a full one, which copies the table, returns it to the disk. */
  async #vacuum(table: string): Promise<void> {
    const { sql } = this
    await sql`vacuum ${sql(table)}`
    const [{ size, rowBytes }] = await sql<[{ size: number; rowBytes: number }]>`
      select pg_total_relation_size(oid) as size, reltuples * (
        select coalesce(avg(pg_column_size(sample.*)), 0)::float8 from (select * from ${sql(table)} limit 100) sample
      ) as row_bytes
      from pg_class where oid = ${table}::text::regclass`
    const isBloated = size > SMALL_TABLE_BYTES + rowBytes * BLOATED_RATIO
    if (isBloated && (await this.reserve.availableBytes()) > rowBytes * PACKED_RATIO)
      await sql`vacuum full ${sql(table)}`
    // If the statistics say that a table is nearly empty, the planner scans it for each row of the next large deploy.
    await sql`select pg_clear_relation_stats('public', ${table})`
  }
}
