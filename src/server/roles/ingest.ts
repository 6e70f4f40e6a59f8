import type { RequestListener } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { lazy } from '../../async/single-flight.ts'
import { within } from '../../async/timeouts.ts'
import type { FirehoseSource } from '../../atproto/firehose.ts'
import type { ChangeFeed } from '../../catalog/changes/feed.ts'
import type { SyncStores } from '../../catalog/sync/stores.ts'
import type { RelayStatuses } from '../../ingest/relay-statuses.ts'
import { retryInBackground } from '../../ingest/retry.ts'
import type { Syncer } from '../../ingest/syncer.ts'
import { Worker } from '../../ingest/worker.ts'
import type { Publisher } from '../../publish/publisher.ts'
import type { AtprotoConfig } from '../config/config.ts'
import type { Context } from '../context.ts'
import type { Runtime } from '../runtime.ts'

const SCRAPE_WAIT_MS = 1000

type Deps = Pick<Runtime, 'context' | 'catalog' | 'feed' | 'outbound' | 'atproto' | 'instanceRoutes'>
type Firehose = NonNullable<AtprotoConfig['firehose']>

const sourceOf = ({ kind, url }: Firehose): FirehoseSource => ({ kind: kind === 'jetstream' ? kind : 'repos', url })

async function loadRelay({ context, catalog, outbound }: Deps): Promise<RelayStatuses | undefined> {
  const { firehose } = context.config.atproto
  if (!firehose) return undefined
  const { RelayStatuses } = await import('../../ingest/relay-statuses.ts')
  return new RelayStatuses(catalog, outbound, sourceOf(firehose))
}

async function loadSyncer(deps: Deps, publisher: Publisher): Promise<Syncer> {
  const { Syncer } = await import('../../ingest/syncer.ts')
  const { context, catalog, atproto } = deps
  const [repos, identities, relay] = await Promise.all([atproto.repos(), atproto.identities(), loadRelay(deps)])
  return new Syncer({ catalog, publisher, repos, identities, relay, admission: atproto.admission, log: context.log })
}

async function startWorker(
  { config, log, metrics, teardown }: Context,
  { jobs, queue }: SyncStores,
  feed: ChangeFeed,
  syncer: () => Promise<Syncer>,
): Promise<void> {
  const shared = config.databaseUrl !== undefined
  if (!shared) await queue.releaseAll()
  const worker = new Worker({
    queue,
    shared,
    log,
    concurrency: config.atproto.concurrency,
    run: async (job, signal) => {
      // The process that queued the job may have learned that the account has moved to another PDS.
      if (shared) await feed.catchUp()
      return (await syncer()).run(job, signal)
    },
  })
  jobs.on('queued', () => worker.wake())
  worker.start()
  teardown.add(() => worker.stop())
  metrics.gauge('sync_queue_depth', 'Syncs that are due or running', [], async () => [
    [{}, await within(SCRAPE_WAIT_MS, jobs.depth())],
  ])
}

/** Queues a sync for each owner who has left or rejoined `ALLOWED_DIDS` since the last start. */
function applyAllowedDids({ config, log, teardown }: Context, { jobs, records }: SyncStores): void {
  const apply = async (): Promise<void> => jobs.requestOwners(await records.ownersOutOfDate(config.atproto.allowedDids))
  teardown.add(retryInBackground('Applying ALLOWED_DIDS', log, apply).stop)
}

async function startFollower({ context, catalog, feed, outbound, atproto }: Deps, firehose: Firehose): Promise<void> {
  const { log, health, metrics, teardown } = context
  const { Follower } = await import('../../ingest/follower.ts')
  const source = sourceOf(firehose)
  const follower = new Follower({ catalog, feed, outbound, source, log, admission: atproto.admission })
  teardown.add(retryInBackground('Following the firehose', log, (signal) => follower.follow(signal)).stop)
  health.watch('firehose', () => follower.connected)
  metrics.gauge('firehose_lag_seconds', 'How old the last event was when it had been handled', [], () =>
    follower.lagSeconds === undefined ? [] : [[{}, follower.lagSeconds]],
  )
}

async function startBackfill({ context, catalog, outbound, atproto }: Deps): Promise<void> {
  const { config, log, teardown } = context
  const { backfillUrl, firehose } = config.atproto
  const { backfill } = await import('../../ingest/backfill.ts')
  // Jetstream lists no repositories.
  const service = backfillUrl ?? (firehose?.kind === 'subscribeRepos' ? firehose.url : undefined)
  const crawl = config.backfill === 'all'
  const options = { sync: catalog.sync, outbound, service, crawl, log, admission: atproto.admission }
  teardown.add(retryInBackground('The backfill', log, (signal) => backfill(options, signal)).stop)
}

export async function startIngest(deps: Deps, publisher: Publisher): Promise<RequestListener> {
  const { context, catalog, feed } = deps
  const { atproto, backfill } = context.config
  const syncer = lazy(() => loadSyncer(deps, publisher))
  await startWorker(context, catalog.sync, feed, syncer)
  applyAllowedDids(context, catalog.sync)
  if (atproto.firehose) await startFollower(deps, atproto.firehose)
  if (backfill) await startBackfill(deps)
  return getRequestListener(deps.instanceRoutes('ingest').fetch, { overrideGlobalObjects: false })
}
