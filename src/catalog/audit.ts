import type { Queries } from './database.ts'

export interface AuditEntry {
  readonly seq: number
  readonly at: Date
  /** Whose things were changed. */
  readonly did: string
  /** Who changed them: `admin`, `token:<name>`, a DID, or a part of the server. */
  readonly actor: string
  readonly action: string
  readonly subject: string
  readonly detail: Readonly<Record<string, string | number | boolean | null>>
}

type NewEntry = Omit<AuditEntry, 'seq' | 'at' | 'detail'> & Partial<Pick<AuditEntry, 'detail'>>

/** Call it in the transaction that makes the change, so that neither exists without the other. */
export async function recordAudit(tx: Queries, { did, actor, action, subject, detail = {} }: NewEntry): Promise<void> {
  await tx`
    insert into audit_log (did, actor, action, subject, detail)
    values (${did}, ${actor}, ${action}, ${subject}, ${tx.json(detail)})`
}

export interface AuditQuery {
  readonly did?: string
  /** Only entries older than this one. */
  readonly before?: number
  readonly limit: number
}

export class AuditLog {
  constructor(private readonly sql: Queries) {}

  /** Newest first. */
  list({ did, before = Number.MAX_SAFE_INTEGER, limit }: AuditQuery): Promise<AuditEntry[]> {
    const { sql } = this
    return sql<AuditEntry[]>`
      select * from audit_log
      where seq < ${before} ${did === undefined ? sql`` : sql`and did = ${did}`}
      order by seq desc limit ${limit}`
  }
}
