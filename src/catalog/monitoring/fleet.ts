import type { Database } from '../database.ts'

/** A process reports at least this often, even with nothing new to say. */
export const HEARTBEAT_SECONDS = 60
const SILENT_SECONDS = 2.5 * HEARTBEAT_SECONDS
const LISTED_SECONDS = 3600
/** For each level, so that info lines never push the errors out. */
const LINES_KEPT = 1000

export const LOG_LEVELS = ['info', 'warn', 'error'] as const
export type LogLevel = (typeof LOG_LEVELS)[number]

/** Counted since the process started. */
export interface TierReport {
  readonly hits: number
  readonly misses: number
  readonly bytesServed: number
  /** What the tier holds now. Hot and warm only, like `items`. */
  readonly bytes?: number
  readonly items?: number
}

interface ProcessInfo {
  /** New at each start. */
  readonly id: string
  readonly role: 'all' | 'edge' | 'control' | 'ingest'
  /** The machine and the port, and the worker's number if it is one. */
  readonly name: string
  readonly version: string
  readonly startedAt: Date
  /** How long the latest change took to reach it. Null until one has. */
  readonly lagSeconds: number | null
  /** Null for a process that serves no visitors. */
  readonly tiers: Readonly<Record<'hot' | 'warm' | 'cold', TierReport>> | null
}

export interface ProcessReport extends ProcessInfo {
  /** The last entry of the change log that it has read. */
  readonly position: number | null
}

export interface ProcessStatus extends ProcessInfo {
  readonly seenAt: Date
  /** It has missed its reports: it was killed, or is cut off from Postgres. */
  readonly silent: boolean
  /** Entries of the change log that it had yet to read when it last reported. */
  readonly changesBehind: number | null
}

export interface LogLine {
  readonly at: Date
  readonly level: LogLevel
  readonly role: ProcessInfo['role']
  /** The `name` of the process. */
  readonly process: string
  readonly message: string
  /** May hold a visitor's or an owner's text. An error's message is under `error`. */
  readonly detail: Readonly<Record<string, string | number | boolean>>
}

/** The processes on this database, as they describe themselves, and the latest of their logs. */
export class Fleet {
  constructor(private readonly db: Database) {}

  /** Replaces the process's last report, and any from an earlier process of that name. */
  async report({ id, role, name, version, startedAt, position, lagSeconds, tiers }: ProcessReport): Promise<void> {
    await this.db.sql`
      with replaced as (delete from processes where name = ${name} and started_at < ${startedAt} and id <> ${id})
      insert into processes (id, role, name, version, started_at, seen_at, changes_behind, lag_seconds, tiers)
      select ${id}, ${role}, ${name}, ${version}, ${startedAt}, now(), change_seq - ${position}::bigint,
        ${lagSeconds}::float8, ${tiers && JSON.stringify(tiers)}::text::jsonb
      from instance
      on conflict (id) do update set seen_at = excluded.seen_at, changes_behind = excluded.changes_behind,
        lag_seconds = excluded.lag_seconds, tiers = excluded.tiers`
  }

  /** For a process that is shutting down cleanly. */
  async leave(id: string): Promise<void> {
    await this.db.sql`delete from processes where id = ${id}`
  }

  /** By role and name. A process that has gone silent is listed for an hour more. */
  processes(): Promise<ProcessStatus[]> {
    return this.db.sql<ProcessStatus[]>`
      select *, seen_at < now() - make_interval(secs => ${SILENT_SECONDS}) as silent from processes
      where seen_at > now() - make_interval(secs => ${LISTED_SECONDS})
      order by role, name`
  }

  /** Drops the oldest lines to make room. */
  async addLogs(lines: readonly LogLine[]): Promise<void> {
    const { sql } = this.db
    await sql`
      insert into recent_logs (at, level, role, process, message, detail)
      select * from jsonb_to_recordset(${JSON.stringify(lines)}::text::jsonb)
        as line (at timestamptz, level text, role text, process text, message text, detail jsonb)`
    await sql`
      delete from recent_logs where seq in (
        select seq from recent_logs
        join (select seq, row_number() over (partition by level order by seq desc) as age from recent_logs) ranked
          using (seq)
        where age > ${LINES_KEPT}
        for update of recent_logs skip locked
      )`
  }

  /** Newest first. */
  recentLogs({ minLevel = 'info', limit }: { minLevel?: LogLevel; limit: number }): Promise<LogLine[]> {
    return this.db.sql<LogLine[]>`
      select at, level, role, process, message, detail from recent_logs
      where level = any(${LOG_LEVELS.slice(LOG_LEVELS.indexOf(minLevel))}::text[])
      order by at desc, seq desc limit ${limit}`
  }

  /** Removes the processes that are no longer listed. */
  async trim(): Promise<void> {
    await this.db.sql`delete from processes where seen_at < now() - make_interval(secs => ${LISTED_SECONDS})`
  }
}
