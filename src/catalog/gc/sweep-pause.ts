import { randomUUID } from 'node:crypto'
import type { Database, Transaction } from '../database.ts'
import { holdBlobs } from '../sites/blobs.ts'

const PREFIX = 'Sweep paused by '
const RENEW_MS = 30_000
/** How long a pause lasts after its process was killed. */
const EXPIRY_SECONDS = 600

/**
 * Runs `work` while no collector, in any process, begins on another blob. The pause is a row that is renewed, and
 * not a lock, so it ties up no connection and holds up no publisher.
 */
export async function withSweepPaused<T>(db: Database, work: () => Promise<T>): Promise<T> {
  const task = PREFIX + randomUUID()
  await db.transact(async (tx) => {
    await holdBlobs(tx)
    await tx`insert into schedules (task, started_at) values (${task}, now())`
  })
  // A failure here or below only makes the pause expire early or late.
  const renew = (): Promise<unknown> =>
    db.sql`update schedules set started_at = now() where task = ${task}`.catch(() => {})
  const renewing = setInterval(renew, RENEW_MS)
  try {
    return await work()
  } finally {
    clearInterval(renewing)
    await db.sql`delete from schedules where task = ${task}`.catch(() => {})
  }
}

export async function isSweepPaused(tx: Transaction): Promise<boolean> {
  await tx`
    delete from schedules
    where starts_with(task, ${PREFIX}) and started_at < now() - make_interval(secs => ${EXPIRY_SECONDS})`
  return (await tx`select from schedules where starts_with(task, ${PREFIX})`).length > 0
}
