import type { Sql, TransactionSql } from 'postgres'
import { z } from 'zod'
import type { SiteId } from '../../site/site-id.ts'

/** The changes that wisp.place's invalidation channel has a message for, in its shapes. */
export const broadcastChange = z.union([
  z.object({ action: z.enum(['update', 'delete', 'settings']), did: z.string(), rkey: z.string() }),
  z.object({
    action: z.literal('domain'),
    domain: z.string(),
    domainKind: z.enum(['wisp', 'custom']).optional(),
    customDomainId: z.string().optional(),
  }),
])

export type Change =
  | z.infer<typeof broadcastChange>
  /** The DID's handle may have changed. */
  | { action: 'identity'; did: string }
  /** Anything may have changed. */
  | { action: 'reset' }

export interface LoggedChange {
  readonly seq: number
  readonly change: Change
}

export const siteChange = (action: 'update' | 'delete' | 'settings', { did, name }: SiteId): Change => ({
  action,
  did,
  rkey: name,
})

/**
 * Must be the transaction's last statement. The counter's row stays locked until the commit, so entries become
 * visible in order and without gaps, which a sequence can't promise: a reader can never skip a late entry.
 */
export async function appendChanges(tx: TransactionSql, changes: readonly Change[]): Promise<LoggedChange[]> {
  if (changes.length === 0) return []
  return tx<LoggedChange[]>`
    with head as (update instance set change_seq = change_seq + ${changes.length} returning change_seq)
    insert into changes (seq, change)
    select change_seq - ${changes.length} + position, change
    from head, jsonb_array_elements(${JSON.stringify(changes)}::text::jsonb) with ordinality as new (change, position)
    returning seq, change`
}

export interface LogPage {
  /** The newest sequence number ever given out. */
  readonly head: number
  readonly entries: readonly (LoggedChange & { ageSeconds: number })[]
}

/** Up to `limit` entries after `seq`; none when `seq` is null. */
export async function readChanges(sql: Sql | TransactionSql, seq: number | null, limit: number): Promise<LogPage> {
  const [page] = await sql<[LogPage]>`
    select change_seq as head, (
      select coalesce(json_agg(entry order by seq), '[]') from (
        select seq, change, extract(epoch from clock_timestamp() - at) as "ageSeconds"
        from changes where seq > ${seq} order by seq limit ${limit}
      ) entry
    ) as entries
    from instance`
  return page
}

export async function trimChanges(sql: Sql | TransactionSql, keep: number): Promise<void> {
  await sql`delete from changes where seq <= (select change_seq from instance) - ${keep}`
}
