import type { Logger } from 'pino'
import { repeat } from '../async/repeat.ts'
import { lazy } from '../async/single-flight.ts'
import { within } from '../async/timeouts.ts'
import type { Catalog } from '../catalog/catalog.ts'
import { ChangeFeed } from '../catalog/changes/feed.ts'
import { PrewarmChannel } from '../catalog/changes/prewarm.ts'
import type { PubSub } from '../catalog/changes/pub-sub.ts'
import { Database, isOutage } from '../catalog/database.ts'
import { migrate } from '../catalog/migrate.ts'
import { ServingQueries } from '../catalog/sites/serving.ts'
import { Addresses } from '../control/addresses.ts'
import { Directory } from '../edge/lookup/directory.ts'
import { plainJson, Snapshots } from '../edge/lookup/snapshots.ts'
import { FailureLimit } from '../net/failure-limit.ts'
import { Outbound } from '../net/outbound.ts'
import { Publisher } from '../publish/publisher.ts'
import { instanceDid } from '../site/site-id.ts'
import { S3Store } from '../storage/s3-store.ts'
import type { ColdStore } from '../storage/types.ts'
import { ensureAdminToken } from './admin-token.ts'
import type { Config, Role } from './config/config.ts'
import { watchDisk } from './publisher.ts'
import { Health } from './monitoring/health.ts'
import { Metrics } from './monitoring/metrics.ts'
import { packageVersion } from './package.ts'
import { watchPrimary, watchReader } from './primary.ts'
import { dataFolder, explainDatabaseError, openCatalog, openColdStore } from './stores.ts'
import type { Teardown } from './teardown.ts'
import { tuneV8 } from './tune-v8.ts'

const EDGE_QUERY_SECONDS = 15
/** The embedded database's one connection may be writing a large deploy. Its supervisor tells that from a hang. */
const EMBEDDED_PATIENCE_MS = 600_000
const STORAGE_CHECK_MS = 5000
const POSITION_SAVE_MS = 15_000
const CONTACT_MS = 4000

/** What the roles of one process share. The wiring hands each module only the part that it needs. */
export interface Runtime {
  readonly config: Config
  readonly log: Logger
  readonly teardown: Teardown
  readonly catalog: Catalog
  /** Resolves once the catalog is migrated. If Postgres is away it rejects, and the next call tries again. */
  readonly ready: () => Promise<void>
  /** False while Postgres is read-only, as a replica is. */
  readonly isWritable: () => boolean
  readonly feed: ChangeFeed
  readonly prewarm: PrewarmChannel
  readonly directory: Directory
  readonly cold: ColdStore
  readonly publisher: Publisher
  readonly outbound: Outbound
  readonly health: Health
  readonly metrics: Metrics
  readonly failures: FailureLimit
  readonly addresses: Addresses
  readonly controlUrl: URL
  /** Undefined on an edge or ingest process that was given none. */
  readonly adminToken: string | undefined
}

type Basics = Pick<Runtime, 'config' | 'log' | 'teardown'>
type Watched = Basics & Pick<Runtime, 'health' | 'metrics'>

export const runs = (config: Config, role: Role): boolean => (config.role ?? role) === role

/** On localhost the listeners are reached directly. Any other base host is taken to be behind a proxy with TLS. */
function publicUrl({ baseHost, ports }: Config, role: Role): URL {
  return new URL(/(^|\.)localhost$/.test(baseHost) ? `http://${baseHost}:${ports[role]}` : `https://${baseHost}`)
}

const contact = ({ db }: Catalog): Promise<unknown> => within(CONTACT_MS, db.sql`select 1`)

function readiness(config: Config, catalog: Catalog): () => Promise<void> {
  return lazy(async () => {
    if (config.databaseUrl) await contact(catalog)
    await migrate(catalog.db.sql)
    if (config.role !== 'edge') await catalog.owners.adoptInstance(instanceDid(config.baseHost))
  })
}

/** A process that has sites to serve starts without Postgres. Any other is better stopped, with the reason. */
async function awaitCatalog(
  { config, log, teardown }: Basics,
  ready: Runtime['ready'],
  canServe: boolean,
): Promise<void> {
  try {
    await ready()
  } catch (error) {
    if (!isOutage(error) || !canServe) throw config.databaseUrl ? explainDatabaseError(error) : error
    teardown.add(repeat('Preparing the catalog', 1000, log.child({}, { level: 'error' }), ready).stop)
  }
}

async function followChanges(
  watched: Watched,
  catalog: Catalog,
  snapshots?: Snapshots,
): Promise<Pick<Runtime, 'feed' | 'directory'>> {
  const { config, log, teardown, health, metrics } = watched
  // Connections of their own, so that visitors never queue behind a publisher's locks.
  const reader = config.databaseUrl
    ? new Database({ url: config.databaseUrl, timeoutSeconds: EDGE_QUERY_SECONDS, onlyReads: config.role === 'edge' })
    : undefined
  teardown.add(() => reader?.close())
  const { sql } = reader ?? catalog.db
  const feed = new ChangeFeed(sql, log, reader ? undefined : EMBEDDED_PATIENCE_MS)
  const directory = new Directory({ queries: new ServingQueries(sql), feed, baseHost: config.baseHost, snapshots })
  catalog.db.on('change', ({ change }) => feed.notify(change))
  if (reader) watchReader(watched, reader)
  // The new host may lack changes that the old one had, and give their numbers to others.
  reader?.on('move', () => feed.notify({ action: 'reset' }))
  health.watch('postgres', () => feed.reachable)
  const lag = metrics.histogram('invalidation_lag_seconds', 'Time from a change until this process had read it')
  feed.on('lag', (seconds) => lag.observe(seconds))

  // Snapshots are true only as of a place in the log. The place saved trails by a turn, to let renewals finish.
  const places = snapshots?.store('position', plainJson<number>())
  await feed.start((await places?.load('')) ?? null)
  teardown.add(() => feed.stop())
  if (places) {
    let settled = feed.position
    const save = async (): Promise<void> => {
      if (settled !== null) places.save('', settled)
      settled = feed.position
    }
    if (!places.has('')) await save()
    teardown.add(repeat('Saving the place in the change log', POSITION_SAVE_MS, log, save).stop)
  }
  return { feed, directory }
}

async function connectRedis(
  { config, log, teardown, health }: Watched,
  catalog: Catalog,
  feed: ChangeFeed,
): Promise<PubSub | undefined> {
  if (!config.redisUrl) return undefined
  const { PubSub } = await import('../catalog/changes/pub-sub.ts')
  const pubSub = new PubSub(config.redisUrl, log, (change) => feed.notify(change))
  teardown.add(() => pubSub.close())
  catalog.db.on('change', (logged) => pubSub.publishChange(logged))
  health.watch('redis', () => pubSub.connected)
  return pubSub
}

async function watchColdStore({ config, log, teardown, health }: Watched): Promise<ColdStore> {
  const cold = openColdStore(config, teardown)
  const writes = config.role !== 'edge'
  if (writes && !config.s3) await dataFolder(config, 'cold')
  let isUp: boolean | undefined
  async function check(): Promise<void> {
    try {
      if (!isUp && writes && config.s3?.createBucket && cold instanceof S3Store) await cold.ensureBucket()
      await cold.check()
      if (isUp === false) log.info('Storage is back')
      isUp = true
    } catch (error) {
      if (isUp !== false) log.warn({ reason: (error as Error).message }, 'Storage is away')
      isUp = false
    }
  }
  await check()
  teardown.add(repeat('Checking storage', STORAGE_CHECK_MS, log, check).stop)
  health.watch('storage', () => isUp === true)
  return cold
}

/** `config.ports` are the ports actually bound. */
export async function openRuntime(basics: Basics): Promise<Runtime> {
  tuneV8()
  const { config, log, teardown } = basics
  const watched = { ...basics, health: new Health(packageVersion()), metrics: new Metrics() }
  watched.metrics.gauge('dependency_up', 'Whether a dependency answers', ['dependency'], () =>
    Object.entries(watched.health.report().dependencies).map(([dependency, state]) => [
      { dependency },
      Number(state === 'up'),
    ]),
  )
  const catalog = await openCatalog(config, teardown, watched)
  // The embedded database is only away while it restarts, so there is nothing for snapshots to do.
  const snapshots = runs(config, 'edge') && config.databaseUrl ? await Snapshots.open(config.cache.dir, log) : undefined
  teardown.add(() => snapshots?.flush())
  const ready = readiness(config, catalog)
  await awaitCatalog(basics, ready, config.role === 'edge' || snapshots?.isEmpty === false)
  const [following, cold, isWritable] = await Promise.all([
    followChanges(watched, catalog, snapshots),
    watchColdStore(watched),
    watchPrimary(watched, catalog.db),
  ])
  const prewarm = new PrewarmChannel(await connectRedis(watched, catalog, following.feed))
  const outbound = new Outbound({ allow: config.outboundAllow })
  teardown.add(() => outbound.close())

  const disk = await watchDisk(watched, catalog, cold)
  const tempDir = config.role === 'edge' ? config.dataDir : await dataFolder(config, 'tmp')
  return {
    ...watched,
    ...following,
    catalog,
    ready: async () => {
      // A Postgres that is silent would keep each request waiting for the pool's own long time-out.
      if (!following.feed.reachable) await contact(catalog)
      await ready()
    },
    isWritable,
    prewarm,
    cold,
    outbound,
    publisher: new Publisher({ catalog, cold, prewarm, disk, tempDir, limits: config.limits }),
    failures: new FailureLimit(),
    addresses: new Addresses(config.baseHost, config.edgeUrl ?? publicUrl(config, 'edge')),
    controlUrl: config.controlUrl ?? publicUrl(config, 'control'),
    adminToken: config.adminToken ?? (runs(config, 'control') ? await ensureAdminToken(config.dataDir) : undefined),
  }
}
