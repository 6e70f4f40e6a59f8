import { randomUUID } from 'node:crypto'
import type { SiteId } from '../../site/site-id.ts'
import type { Queries, Sql } from '../database.ts'

/** How long a dead worker's job waits for another. */
export const LEASE_MS = 10_000

export interface Job extends SiteId {
  readonly lease: string
  readonly urgent: boolean
  /** Failures before this run. A commit or a request resets the count, and with it the back-off. */
  readonly attempts: number
  /** A version of the records that stayed unchanged for the whole wait, and so counts as complete. */
  readonly settled: string | null
}

export type Outcome =
  | { readonly kind: 'done' }
  /** There is no such site, so the job and its status are deleted. */
  | { readonly kind: 'forget' }
  /** The records may be half-written. If `version` is still there after the wait, it counts as complete. */
  | { readonly kind: 'settling'; readonly version: string; readonly waitMs: number }
  /** Without `retryMs` it is not retried. During `holdMs` not even a request starts it. */
  | { readonly kind: 'failed'; readonly reason: string; readonly retryMs?: number; readonly holdMs?: number }

export interface JobFilter {
  readonly urgentOnly: boolean
  /** Owners whose jobs must wait. */
  readonly except: readonly string[]
}

export class LeaseLost extends Error {
  override readonly name = 'LeaseLost'
  override readonly message = 'Another worker has taken this job over'
}

const seconds = (ms: number | undefined): number | null => (ms === undefined ? null : ms / 1000)

/** The workers' side of the jobs. A job has one holder at a time, for as long as that one renews its lease. */
export class SyncQueue {
  constructor(private readonly sql: Sql) {}

  async claim({ urgentOnly, except }: JobFilter): Promise<Job | undefined> {
    const [job] = await this.sql<Job[]>`
      update sync_jobs
      set lease = ${randomUUID()}, lease_until = now() + make_interval(secs => ${seconds(LEASE_MS)}), again = false,
        attempts = case when urgent then 0 else attempts end
      where (did, name) = (
        select did, name from sync_jobs
        where due_at <= now() and (lease is null or lease_until < now())
          and urgent >= ${urgentOnly} and did <> all(${except}::text[])
        order by urgent desc, due_at limit 1 for update skip locked
      )
      returning did, name, lease, urgent, attempts, case when settles_at <= now() then settling end as settled`
    return job
  }

  /** Throws `LeaseLost`. */
  async renew({ did, name, lease }: Job): Promise<void> {
    const renewed = await this.sql`
      update sync_jobs set lease_until = now() + make_interval(secs => ${seconds(LEASE_MS)})
      where did = ${did} and name = ${name} and lease = ${lease}`
    if (renewed.count === 0) throw new LeaseLost()
  }

  /** Throws `LeaseLost`, or keeps the job from being claimed until the transaction ends. */
  async fence(tx: Queries, { did, name, lease }: Job): Promise<void> {
    const held =
      await tx`select from sync_jobs where did = ${did} and name = ${name} and lease = ${lease} for key share`
    if (held.length === 0) throw new LeaseLost()
  }

  /** Whatever the outcome, a job that was asked for during its run stays due. */
  async finish({ did, name, lease }: Job, outcome: Outcome): Promise<void> {
    if (outcome.kind === 'forget') {
      await this.sql`delete from sync_jobs where did = ${did} and name = ${name} and lease = ${lease} and not again`
    }
    const failure = outcome.kind === 'failed' ? outcome : undefined
    const settling = outcome.kind === 'settling' ? outcome : undefined
    const version = settling?.version ?? null
    const heldUntil = this.sql`now() + make_interval(secs => ${seconds(failure?.holdMs)})`
    const retryAt = this.sql`now() + make_interval(secs => ${seconds(failure?.retryMs)})`
    const settlesAt = this.sql`
      case when settling = ${version} then settles_at
      else now() + make_interval(secs => ${seconds(settling?.waitMs)}) end`
    await this.sql`
      update sync_jobs set
        lease = null, lease_until = null, finished_at = now(), urgent = urgent and again,
        due_at = greatest(case when again then now() else coalesce(${retryAt}, ${settlesAt}) end, ${heldUntil}),
        held_until = ${heldUntil}, settling = ${version}, settles_at = ${settlesAt},
        reason = ${failure?.reason ?? null}, attempts = case when ${failure !== undefined} then attempts + 1 else 0 end
      where did = ${did} and name = ${name} and lease = ${lease}`
  }

  /** Hands an unfinished job back. */
  async release({ lease, did, name }: Job): Promise<void> {
    await this.sql`
      update sync_jobs set lease = null, lease_until = null where did = ${did} and name = ${name} and lease = ${lease}`
  }

  /** For a process that knows that it is the only one. */
  async releaseAll(): Promise<void> {
    await this.sql`update sync_jobs set lease = null, lease_until = null where lease is not null`
  }

  /** Until a job can be claimed, which may be in the past. Null if there is none. */
  async msUntilDue(): Promise<number | null> {
    const [{ ms }] = await this.sql<[{ ms: number | null }]>`
      select extract(epoch from min(greatest(due_at, lease_until)) - now())::float * 1000 as ms
      from sync_jobs where due_at is not null`
    return ms
  }
}
