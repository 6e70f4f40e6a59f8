import type { Sql } from '../database.ts'

/** How far each firehose and backfill has got. Save a cursor only once the jobs for all before it are stored. */
export class SyncCursors {
  constructor(private readonly sql: Sql) {}

  async firehose(source: string): Promise<{ cursor: number; eventAt: Date } | undefined> {
    const [row] = await this.sql<{ cursor: number; eventAt: Date }[]>`
      select cursor, event_at from firehose_cursors where source = ${source} and cursor is not null`
    return row
  }

  /** Of several followers the last to write wins, which at worst replays some events. */
  async saveFirehose(source: string, cursor: number | undefined, eventAt: Date): Promise<void> {
    await this.sql`
      insert into firehose_cursors values (${source}, ${cursor ?? null}, ${eventAt}, now())
      on conflict (source) do update set cursor = excluded.cursor, event_at = excluded.event_at, saved_at = now()`
  }

  async backfill(source: string): Promise<string | undefined> {
    return (await this.sql<{ cursor: string }[]>`select cursor from backfills where source = ${source}`)[0]?.cursor
  }

  /** No cursor means that the backfill has finished, and the next one starts from the beginning. */
  async saveBackfill(source: string, cursor: string | undefined): Promise<void> {
    if (cursor === undefined) await this.sql`delete from backfills where source = ${source}`
    else {
      await this.sql`
        insert into backfills values (${source}, ${cursor}) on conflict (source) do update set cursor = excluded.cursor`
    }
  }
}
