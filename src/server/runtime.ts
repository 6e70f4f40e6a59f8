import type { Hono } from 'hono'
import { repeat } from '../async/repeat.ts'
import { lazy } from '../async/single-flight.ts'
import { within } from '../async/timeouts.ts'
import type { Catalog } from '../catalog/catalog.ts'
import type { ChangeFeed } from '../catalog/changes/feed.ts'
import { PrewarmChannel } from '../catalog/changes/prewarm.ts'
import { isOutage } from '../catalog/database.ts'
import { migrate } from '../catalog/migrate.ts'
import type { Directory } from '../edge/lookup/directory.ts'
import { Snapshots } from '../edge/lookup/snapshots.ts'
import { FailureLimit } from '../net/failure-limit.ts'
import type { NodeEnv } from '../net/listener.ts'
import { Outbound } from '../net/outbound.ts'
import { instanceDid } from '../site/site-id.ts'
import { S3Store } from '../storage/s3-store.ts'
import type { ColdStore } from '../storage/types.ts'
import { ensureAdminToken } from './admin-token.ts'
import { type Atproto, createAtproto } from './atproto.ts'
import { connectPubSub, followChanges } from './changes.ts'
import { type Config, type Role, runs } from './config/config.ts'
import type { Context } from './context.ts'
import { Health } from './monitoring/health.ts'
import { createLogging } from './monitoring/log.ts'
import { Metrics } from './monitoring/metrics.ts'
import { Reporter } from './monitoring/reporter.ts'
import { instanceRoutes } from './monitoring/routes.ts'
import { SelfReport } from './monitoring/self-report.ts'
import { packageVersion } from './package.ts'
import { watchPrimary } from './primary.ts'
import { dataFolder, explainDatabaseError, openCatalog, openColdStore } from './stores.ts'
import type { Teardown } from './teardown.ts'
import { tuneV8 } from './tune-v8.ts'

const STORAGE_CHECK_MS = 5000
const PING_MS = 4000

/** What the roles of one process share. Each role picks the parts that it uses. */
export interface Runtime {
  readonly context: Context
  readonly catalog: Catalog
  /** Resolves once the catalog is migrated. If Postgres is unavailable it rejects, and the next call tries again. */
  readonly ready: () => Promise<void>
  readonly feed: ChangeFeed
  readonly prewarm: PrewarmChannel
  readonly directory: Directory
  readonly cold: ColdStore
  readonly outbound: Outbound
  readonly atproto: Atproto
  readonly reporter: Reporter
  readonly selfReport: SelfReport
  readonly failures: FailureLimit
  /** Undefined on an edge or ingest process that was given none. */
  readonly adminToken: string | undefined
  readonly instanceRoutes: (role: Role) => Hono<NodeEnv>
}

const ping = ({ db }: Catalog): Promise<unknown> => within(PING_MS, db.sql`select 1`)

async function prepareCatalog(config: Config, catalog: Catalog): Promise<void> {
  if (config.databaseUrl) await ping(catalog)
  await migrate(catalog.db.sql)
  if (config.role !== 'edge') await catalog.owners.adoptInstance(instanceDid(config.baseHost))
}

/** A process that has sites to serve starts without Postgres. Any other stops, and says why. */
async function awaitCatalog(context: Context, prepare: () => Promise<void>, canServe: boolean): Promise<void> {
  const { config, log, teardown } = context
  try {
    await prepare()
  } catch (error) {
    if (!isOutage(error) || !canServe) throw config.databaseUrl ? explainDatabaseError(error) : error
    teardown.add(repeat('Preparing the catalog', 1000, log.child({}, { level: 'error' }), prepare).stop)
  }
}

async function watchColdStore({ config, log, teardown, health }: Context): Promise<ColdStore> {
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
      if (isUp !== false) log.warn({ reason: (error as Error).message }, 'Storage is unavailable')
      isUp = false
    }
  }
  await check()
  teardown.add(repeat('Checking storage', STORAGE_CHECK_MS, log, check).stop)
  health.watch('storage', () => isUp === true)
  return cold
}

async function adminTokenOf(config: Config): Promise<string | undefined> {
  return config.adminToken ?? (runs(config, 'control') ? ensureAdminToken(await dataFolder(config)) : undefined)
}

/** `worker` is the number of this process, if it is one of several edges on a port. */
export async function openRuntime(config: Config, teardown: Teardown, worker?: number): Promise<Runtime> {
  tuneV8(config.role)
  const { log, recent } = createLogging(config, worker)
  const context = { config, log, teardown, health: new Health(packageVersion()), metrics: new Metrics() }
  context.metrics.watchHealth(context.health)

  const catalog = await openCatalog(config, teardown, context)
  // The embedded database is unavailable only while it restarts, so it needs no snapshots.
  const snapshots = runs(config, 'edge') && config.databaseUrl ? await Snapshots.open(config.cache.dir, log) : undefined
  teardown.add(() => snapshots?.flush())
  const prepare = lazy(() => prepareCatalog(config, catalog))
  await awaitCatalog(context, prepare, config.role === 'edge' || snapshots?.isEmpty === false)
  const [{ feed, directory }, cold, isWritable] = await Promise.all([
    followChanges(context, catalog.db, snapshots),
    watchColdStore(context),
    watchPrimary(context, catalog.db),
  ])
  async function ready(): Promise<void> {
    // If Postgres is silent, each request would otherwise wait for the pool's long time-out.
    if (!feed.reachable) await ping(catalog)
    await prepare()
  }

  const prewarm = new PrewarmChannel(await connectPubSub(context, catalog.db, feed))
  const outbound = new Outbound({ allow: config.outboundAllow })
  teardown.add(() => outbound.close())
  const failures = new FailureLimit()
  const adminToken = await adminTokenOf(config)
  const reporter = new Reporter(context, ready, () => feed.reachable && isWritable())
  const selfReport = new SelfReport({ config, fleet: catalog.fleet, feed, recent, worker })
  selfReport.reportTo(reporter)
  return {
    context,
    catalog,
    ready,
    feed,
    prewarm,
    directory,
    cold,
    outbound,
    atproto: createAtproto(config, outbound, feed),
    reporter,
    selfReport,
    failures,
    adminToken,
    instanceRoutes: (role) => instanceRoutes({ context, directory, failures, adminToken }, role),
  }
}
