import type { RequestListener } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { within } from '../../async/timeouts.ts'
import type { FirehoseSource } from '../../atproto/firehose.ts'
import { ALL_SITES, bellOf, SyncJobs } from '../../catalog/sync/jobs.ts'
import { SyncQueue } from '../../catalog/sync/queue.ts'
import { SyncRecords } from '../../catalog/sync/records.ts'
import type { RelayStatuses } from '../../ingest/relay-statuses.ts'
import { retryInBackground } from '../../ingest/retry.ts'
import type { Syncer } from '../../ingest/syncer.ts'
import { Worker } from '../../ingest/worker.ts'
import type { AtprotoConfig } from '../config/config.ts'
import { admissionOf, identityOf, onFirstUse, reposOf } from '../atproto.ts'
import { instanceRoutes } from '../monitoring/routes.ts'
import type { Runtime } from '../runtime.ts'

type Firehose = NonNullable<AtprotoConfig['firehose']>

const SCRAPE_WAIT_MS = 1000

const sourceOf = ({ kind, url }: Firehose): FirehoseSource => ({ kind: kind === 'jetstream' ? kind : 'repos', url })

async function relayOf({ config: { atproto }, catalog, outbound }: Runtime): Promise<RelayStatuses | undefined> {
  if (!atproto.firehose) return undefined
  const { RelayStatuses } = await import('../../ingest/relay-statuses.ts')
  return new RelayStatuses(catalog, outbound, sourceOf(atproto.firehose))
}

const syncerOf = onFirstUse(async (runtime): Promise<Syncer> => {
  const { Syncer } = await import('../../ingest/syncer.ts')
  const { catalog, publisher, log } = runtime
  const [repos, identities, relay] = await Promise.all([reposOf(runtime), identityOf(runtime), relayOf(runtime)])
  return new Syncer({ catalog, publisher, log, repos, identities, relay, admission: admissionOf(runtime) })
})

async function startWorker(runtime: Runtime): Promise<void> {
  const { config, catalog, feed, log, metrics, teardown } = runtime
  const queue = new SyncQueue(catalog.db.sql)
  const shared = config.databaseUrl !== undefined
  if (!shared) await queue.releaseAll()
  const worker = new Worker({
    queue,
    shared,
    log,
    concurrency: config.atproto.concurrency,
    run: async (job, signal) => {
      // The process that queued the job may have heard that the account has moved to another PDS.
      if (shared) await feed.catchUp()
      return (await syncerOf(runtime)).run(job, signal)
    },
  })
  bellOf(catalog.db).on('queued', () => worker.wake())
  worker.start()
  teardown.add(() => worker.stop())
  metrics.gauge('sync_queue_depth', 'Syncs that are due or running', [], async () => [
    [{}, await within(SCRAPE_WAIT_MS, new SyncJobs(catalog.db).depth())],
  ])
}

/** Has the owners who left or rejoined `ALLOWED_DIDS` since the last start looked at. */
function applyAllowedDids({ config, catalog: { db }, log, teardown }: Runtime): void {
  async function apply(): Promise<void> {
    const dids = await new SyncRecords(db.sql).atOddsWith(config.atproto.allowedDids)
    const owners = dids.map((did) => ({ did, name: ALL_SITES }))
    await new SyncJobs(db).requestAll(owners, { background: true })
  }
  teardown.add(retryInBackground('Applying ALLOWED_DIDS', log, apply).stop)
}

async function startFollower(runtime: Runtime, firehose: Firehose): Promise<void> {
  const { catalog, feed, outbound, log, health, metrics, teardown } = runtime
  const { Follower } = await import('../../ingest/follower.ts')
  const source = sourceOf(firehose)
  const follower = new Follower({ catalog, feed, outbound, source, log, admission: admissionOf(runtime) })
  teardown.add(retryInBackground('Following the firehose', log, (signal) => follower.follow(signal)).stop)
  health.watch('firehose', () => follower.connected)
  metrics.gauge('firehose_lag_seconds', 'How old the last event was when it had been handled', [], () =>
    follower.lagSeconds === undefined ? [] : [[{}, follower.lagSeconds]],
  )
}

async function startBackfill(runtime: Runtime): Promise<void> {
  const { config, catalog, outbound, log, teardown } = runtime
  const { backfillUrl, firehose } = config.atproto
  const { backfill } = await import('../../ingest/backfill.ts')
  // Jetstream lists no repositories.
  const service = backfillUrl ?? (firehose?.kind === 'subscribeRepos' ? firehose.url : undefined)
  const crawl = config.backfill === 'all'
  const options = { db: catalog.db, outbound, service, crawl, log, admission: admissionOf(runtime) }
  teardown.add(retryInBackground('The backfill', log, (signal) => backfill(options, signal)).stop)
}

export async function startIngest(runtime: Runtime): Promise<RequestListener> {
  const { atproto, backfill } = runtime.config
  await startWorker(runtime)
  applyAllowedDids(runtime)
  if (atproto.firehose) await startFollower(runtime, atproto.firehose)
  if (backfill) await startBackfill(runtime)
  return getRequestListener(instanceRoutes(runtime, 'ingest').fetch, { overrideGlobalObjects: false })
}
