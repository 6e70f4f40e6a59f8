import { randomUUID } from 'node:crypto'
import type { RequestListener } from 'node:http'
import type { Logger } from 'pino'
import type { Traffic } from '../../catalog/monitoring/traffic.ts'
import { reportSuspect } from '../../catalog/sites/suspect-blobs.ts'
import { createEdge } from '../../edge/edge.ts'
import { CatalogLocator } from '../../edge/lookup/catalog-locator.ts'
import { Prewarmer } from '../../edge/prewarm/prewarmer.ts'
import type { Exchange } from '../../edge/send/exchange.ts'
import { LostObjects } from '../../edge/send/lost-objects.ts'
import { TrafficCounter } from '../../edge/traffic-counter.ts'
import { Proxier } from '../../net/proxy.ts'
import { TieredCache } from '../../storage/cache.ts'
import type { ColdStore } from '../../storage/types.ts'
import type { Context } from '../context.ts'
import type { Reporter } from '../monitoring/reporter.ts'
import type { Runtime } from '../runtime.ts'
import { openRepositories } from './edge-pds.ts'

/** Each site's count is a row to write, so an edge with many sites skips some reports. */
const ROWS_PER_REPORT = 1000
/** So that counts are stored at least once a minute. */
const MAX_REPORTS_PER_FLUSH = 12

type Deps = Pick<
  Runtime,
  | 'context'
  | 'catalog'
  | 'feed'
  | 'prewarm'
  | 'directory'
  | 'cold'
  | 'outbound'
  | 'atproto'
  | 'reporter'
  | 'selfReport'
  | 'instanceRoutes'
>

function trace(log: Logger, { request, tier, startedAt }: Exchange, status: number, bytes: number): void {
  const { method, headers, url } = request
  const requestId = headers['x-request-id'] ?? randomUUID()
  // Without the query, which may hold a visitor's secrets.
  const path = url?.split('?')[0]
  const ms = Number((performance.now() - startedAt).toFixed(2))
  log.info({ requestId, method, host: headers.host, path, status, bytes, tier, ms }, 'visit')
}

async function openCache({ config, log, teardown, metrics }: Context, cold: ColdStore): Promise<TieredCache> {
  const cache = await TieredCache.open({ ...config.cache, cold, onError: (err) => log.warn({ err }, 'cache fault') })
  teardown.add(() => cache.close())
  metrics.watchCache(cache)
  if (config.cache.bootstrapCount > 0) {
    log.info({ files: await cache.bootstrapHot(config.cache.bootstrapCount) }, 'hot tier refilled')
  }
  return cache
}

function prewarmDeploys(
  { context, directory, prewarm }: Pick<Deps, 'context' | 'directory' | 'prewarm'>,
  cache: TieredCache,
): void {
  const { config, log, teardown } = context
  const { prewarmBytes, hot } = config.cache
  if (prewarmBytes === 0) return
  const prewarmer = new Prewarmer({ cache, log, maxBytes: prewarmBytes, maxHotBytes: hot.maxBytes / 4 })
  prewarm.listen(async ({ site, files }) => {
    const live = directory.liveInMemory(site)
    if (live) await prewarmer.warmAhead(live.manifest.files, new Map(files))
  })
  directory.on('deploy', ({ before, after }) => void prewarmer.warm(before.manifest.files, after.manifest.files))
  teardown.add(() => prewarmer.stop())
}

function countTraffic(traffic: Traffic, reporter: Reporter): TrafficCounter {
  const counter = new TrafficCounter()
  const flush = (): Promise<void> => counter.flush((batch) => traffic.add(batch))
  let reports = 0
  async function flushIfDue(): Promise<void> {
    if (++reports < Math.min(counter.size / ROWS_PER_REPORT, MAX_REPORTS_PER_FLUSH)) return
    reports = 0
    await flush()
  }
  reporter.add('Traffic', flushIfDue, flush)
  return counter
}

export async function startEdge(deps: Deps): Promise<RequestListener> {
  const { context, catalog, directory, feed, outbound } = deps
  const { config, log, metrics } = context
  const cache = await openCache(context, deps.cold)
  deps.selfReport.watchCache(cache)
  prewarmDeploys(deps, cache)
  const traffic = countTraffic(catalog.traffic, deps.reporter)
  const count = metrics.requestObserver('edge')
  const catchUp = async (): Promise<void> => (feed.reachable ? feed.catchUp() : undefined)
  const lostObjects = new LostObjects(log, (hash) => reportSuspect(catalog.db.sql, hash))
  directory.on('deploy', () => lostObjects.forget())
  return createEdge({
    log,
    locator: new CatalogLocator({
      directory,
      baseHost: config.baseHost,
      repositories: openRepositories(deps),
      catchUp: config.databaseUrl ? catchUp : undefined,
    }),
    bodies: cache,
    lostObjects,
    proxier: new Proxier(outbound),
    trustedProxies: config.trustedProxies,
    instanceRoutes: deps.instanceRoutes('edge'),
    observe: (exchange, status, bytes) => {
      count(status, (performance.now() - exchange.startedAt) / 1000, bytes)
      traffic.count(exchange, status, bytes)
      if (config.traceRequests) trace(log, exchange, status, bytes)
    },
  })
}
