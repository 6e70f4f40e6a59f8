import { Refusal } from '../../site/refusal.ts'
import type { Queries } from '../database.ts'

const CHANGES_PER_HOUR = 5000
/** The actions that are rate limited. Deleting and revoking must always work. */
const RATE_LIMITED = /^(site\.(deploy|preview|promote|rollback)|role-secret\.|token\.create|domain\.(claim|map|unmap))/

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

/** Nothing ever leaves the log, so a script in a loop must not be able to fill the disk with it. */
async function checkRate(tx: Queries, did: string): Promise<void> {
  const tooRecent = await tx`
    select from (select at from audit_log where did = ${did} order by seq desc offset ${CHANGES_PER_HOUR - 1} limit 1) entry
    where at > now() - interval '1 hour' and ${did} is distinct from (select did from instance)`
  if (tooRecent.length === 0) return
  const limit = CHANGES_PER_HOUR.toLocaleString('en')
  throw new Refusal('RateLimitExceeded', `An owner may make ${limit} changes in an hour. Try again later.`)
}

/**
 * Call it in the transaction that makes the change, so that neither exists without the other.
 * Refuses an owner, but never the operator, who has made too many changes lately.
 */
export async function recordAudit(tx: Queries, { did, actor, action, subject, detail = {} }: NewEntry): Promise<void> {
  if (RATE_LIMITED.test(action) && !/^(admin$|operator:)/.test(actor)) await checkRate(tx, did)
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
