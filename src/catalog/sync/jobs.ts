import { EventEmitter } from 'node:events'
import type { Fragment } from 'postgres'
import { Refusal } from '../../site/refusal.ts'
import type { SiteId } from '../../site/site-id.ts'
import type { TakedownTarget } from '../accounts/owners.ts'
import type { Sql } from '../database.ts'
import type { SyncRecords } from './records.ts'

/** In place of a site's name: the job that lists an owner's sites. */
export const ALL_SITES = ''

export interface SyncStatus extends SiteId {
  /** `failed` with a `nextTryAt` will be tried again. Without one it waits for a commit or a request. */
  readonly state: 'pending' | 'running' | 'failed' | 'done'
  /** Why the last try failed, in words for the site's owner. It may quote their records or their PDS. */
  readonly reason: string | null
  /** Failures in a row, since the last commit or request. */
  readonly attempts: number
  readonly nextTryAt: Date | null
  /** When the last try ended. */
  readonly finishedAt: Date | null
  /** Whether a rollback keeps an older version live, which it does until the next commit. */
  readonly pinned: boolean
}

export interface FirehoseState {
  readonly source: string
  /** When the source saw the last event that was handled. */
  readonly lastEventAt: Date
  /** How old that event was by then. */
  readonly lagSeconds: number
}

export interface Priority {
  /** Gives way to new commits. */
  readonly background?: boolean
}

const statuses = (sql: Sql): Fragment => sql`
  select j.did, j.name, reason, attempts, finished_at,
    case
      when lease_until > now() then 'running'
      when due_at <= now() then 'pending'
      when reason is not null then 'failed'
      when due_at is null then 'done'
      else 'pending'
    end as state,
    case when lease_until > now() then null else due_at end as next_try_at,
    coalesce(live.revision <> synced.revision, false) as pinned
  from sync_jobs j
  left join sync_versions synced using (did, name)
  left join sites using (did, name)
  left join deploys live on live.id = sites.live_deploy`

/** Asks for sites to be synced from their PDS, and tells how that went. Emits `queued` when it has added a job. */
export class SyncJobs extends EventEmitter<{ queued: [] }> {
  constructor(
    private readonly sql: Sql,
    private readonly records: SyncRecords,
  ) {
    super()
  }

  /** A sync will begin after this call. Requests that come before it begins are merged into it. */
  request(site: SiteId, priority?: Priority): Promise<void> {
    return this.requestAll([site], priority)
  }

  /** Has the owner's account checked, and all their sites listed and synced. */
  requestOwner(did: string, priority?: Priority): Promise<void> {
    return this.request({ did, name: ALL_SITES }, priority)
  }

  /** Like `requestOwner`, for many owners and in the background. */
  requestOwners(dids: Iterable<string>): Promise<void> {
    const owners = Array.from(new Set(dids), (did) => ({ did, name: ALL_SITES }))
    return this.requestAll(owners, { background: true })
  }

  async requestKnownOwners(): Promise<void> {
    await this.requestOwners((await this.sites()).map(({ did }) => did))
  }

  async requestAll(sites: readonly SiteId[], { background = false }: Priority = {}): Promise<void> {
    if (sites.length === 0) return
    // Sorted, or two requests for the same sites could deadlock.
    await this.sql`
      insert into sync_jobs as job (did, name, due_at, urgent)
      select distinct did, name, now(), ${!background}::boolean
      from unnest(${sites.map(({ did }) => did)}::text[], ${sites.map(({ name }) => name)}::text[]) as site (did, name)
      order by did, name
      on conflict (did, name) do update set
        due_at = greatest(least(job.due_at, now()), job.held_until),
        urgent = excluded.urgent or (job.urgent and job.due_at is not null),
        again = true`
    this.emit('queued')
  }

  /** After a takedown is lifted, repeats the syncs that it refused, also for sites that mount the DID's records. */
  async requestLifted({ did, site }: TakedownTarget): Promise<void> {
    await this.requestAll((await this.statusesOf(did)).filter(({ name }) => name === (site ?? name)))
    if (site === null) await this.requestAll(await this.records.mounting(did))
  }

  /** A request in the background, unless the site has a job waiting or was looked at within `ms`. */
  async recheck({ did, name }: SiteId, ms: number): Promise<void> {
    const queued = await this.sql`
      insert into sync_jobs as job (did, name, due_at, urgent) values (${did}, ${name}, now(), false)
      on conflict (did, name) do update set due_at = now(), urgent = false
      where job.due_at is null and job.finished_at < now() - make_interval(secs => ${ms / 1000})`
    if (queued.count > 0) this.emit('queued')
  }

  /** Like `request`, for a site that has been tried before. */
  async retry(site: SiteId): Promise<void> {
    if (!(await this.status(site))) throw new Refusal('NotFound', `${site.name || site.did} has no sync to retry`)
    await this.request(site)
  }

  /** The sites that come from a PDS or are meant to, of one owner or of all. */
  sites(did?: string): Promise<SiteId[]> {
    return this.sql<SiteId[]>`
      select did, name from sync_jobs where name <> ${ALL_SITES} and did = coalesce(${did ?? null}, did)
      union select did, name from sites where source = 'pds' and did = coalesce(${did ?? null}, did)`
  }

  /** Undefined if no sync was asked for, or if the last one found no such record. */
  async status({ did, name }: SiteId): Promise<SyncStatus | undefined> {
    const [status] = await this.sql<SyncStatus[]>`${statuses(this.sql)} where j.did = ${did} and j.name = ${name}`
    return status
  }

  /** By name, and with the sites that have never gone live. */
  statusesOf(did: string): Promise<SyncStatus[]> {
    return this.sql<SyncStatus[]>`
      ${statuses(this.sql)} where j.did = ${did} and j.name <> ${ALL_SITES} order by j.name`
  }

  /** Of all owners, the latest first. A `name` may be `ALL_SITES`. */
  failed(limit: number): Promise<SyncStatus[]> {
    return this.sql<SyncStatus[]>`
      ${statuses(this.sql)} where reason is not null order by finished_at desc limit ${limit}`
  }

  /** How many jobs are due or running. Those that wait for a later try don't count. */
  async depth(): Promise<number> {
    const [{ count }] = await this.sql<[{ count: number }]>`select count(*) from sync_jobs where due_at <= now()`
    return count
  }

  /** Undefined until a firehose has sent an event. */
  async firehoseStatus(): Promise<FirehoseState | undefined> {
    const [state] = await this.sql<FirehoseState[]>`
      select source, event_at as last_event_at, greatest(extract(epoch from saved_at - event_at), 0)::float as lag_seconds
      from firehose_cursors order by saved_at desc limit 1`
    return state
  }
}
