// Pending deletes are rows, not locks: a lock would end with the collector's connection, while its requests to the
// cold tier may still be under way.
import type { Queries, Transaction } from '../database.ts'

/** Stored, and shared with processes of other releases. */
const PREFIX = 'Erasing '
/** Longer than the cold tier's calls for one blob can take, with all their retries. */
const EXPIRY_SECONDS = 300

/** A blob whose objects a collector may be deleting, so that nobody may write them. */
export interface PendingDelete {
  readonly hash: string
  readonly ageMs: number
}

const tasksOf = (hashes: readonly string[]): string[] => hashes.map((hash) => PREFIX + hash)

export const listPendingDeletes = (sql: Queries): Promise<PendingDelete[]> => sql<PendingDelete[]>`
  select right(task, 64) as hash, (extract(epoch from now() - started_at) * 1000)::bigint as age_ms from schedules
  where starts_with(task, ${PREFIX}) and started_at > now() - make_interval(secs => ${EXPIRY_SECONDS})`

export async function beginDeletes(tx: Transaction, hashes: readonly string[]): Promise<void> {
  await tx`
    delete from schedules
    where starts_with(task, ${PREFIX}) and started_at <= now() - make_interval(secs => ${EXPIRY_SECONDS})`
  await tx`insert into schedules (task, started_at) select unnest(${tasksOf(hashes)}::text[]), clock_timestamp()`
}

/** Call it only once the cold tier has confirmed every delete. One that failed may yet arrive. */
export async function endDeletes(tx: Transaction, hashes: readonly string[]): Promise<void> {
  await tx`delete from schedules where task = any(${tasksOf(hashes)}::text[])`
}
