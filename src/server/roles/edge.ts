import { randomUUID } from 'node:crypto'
import type { RequestListener } from 'node:http'
import type { Logger } from 'pino'
import { Traffic } from '../../catalog/monitoring/traffic.ts'
import { reportSuspect } from '../../catalog/sites/suspect-blobs.ts'
import { createEdge } from '../../edge/edge.ts'
import { CatalogLocator } from '../../edge/lookup/catalog-locator.ts'
import { Prewarmer } from '../../edge/prewarm/prewarmer.ts'
import type { Exchange } from '../../edge/send/exchange.ts'
import { LostObjects } from '../../edge/send/lost-objects.ts'
import { TrafficCounter } from '../../edge/traffic-counter.ts'
import { Proxier } from '../../net/proxy.ts'
import { TieredCache } from '../../storage/cache.ts'
import { keepReporting } from '../monitoring/reporting.ts'
import { instanceRoutes } from '../monitoring/routes.ts'
import type { SelfReport } from '../monitoring/self-report.ts'
import type { Runtime } from '../runtime.ts'
import { openRepositories } from './edge-pds.ts'

/** Each site's count is a row to write, so an edge with many sites stores them less often: once a minute at the least. */
const TALLIES_PER_TURN = 1000
const MAX_TURNS = 12

function trace(log: Logger, { request, tier, startedAt }: Exchange, status: number, bytes: number): void {
  const { method, headers, url } = request
  const requestId = headers['x-request-id'] ?? randomUUID()
  // Without the query, which may hold a visitor's secrets.
  const path = url?.split('?')[0]
  const ms = Number((performance.now() - startedAt).toFixed(2))
  log.info({ requestId, method, host: headers.host, path, status, bytes, tier, ms }, 'visit')
}

async function openCache({ config, cold, log, teardown, metrics }: Runtime): Promise<TieredCache> {
  const cache = await TieredCache.open({ ...config.cache, cold, onError: (err) => log.warn({ err }, 'cache fault') })
  teardown.add(() => cache.close())
  metrics.watchCache(cache)
  if (config.cache.bootstrapCount > 0) {
    log.info({ files: await cache.bootstrapHot(config.cache.bootstrapCount) }, 'hot tier refilled')
  }
  return cache
}

function prewarmDeploys({ config, directory, prewarm, log, teardown }: Runtime, cache: TieredCache): void {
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

function reportLostObjects({ catalog, directory, log }: Runtime): LostObjects {
  const lostObjects = new LostObjects(log, (hash) => reportSuspect(catalog.db.sql, hash))
  directory.on('deploy', () => lostObjects.forget())
  return lostObjects
}

function countTraffic(runtime: Runtime): TrafficCounter {
  const counter = new TrafficCounter()
  const traffic = new Traffic(runtime.catalog.db)
  const flush = (): Promise<void> => counter.flush((batch) => traffic.add(batch))
  let turnsWaited = 0
  async function flushInTurn(): Promise<void> {
    if (++turnsWaited < Math.min(counter.size / TALLIES_PER_TURN, MAX_TURNS)) return
    turnsWaited = 0
    await flush()
  }
  keepReporting(runtime, 'Traffic', flushInTurn, flush)
  return counter
}

export async function startEdge(runtime: Runtime, report: Pick<SelfReport, 'watchCache'>): Promise<RequestListener> {
  const { config, log, directory, feed, outbound } = runtime
  const cache = await openCache(runtime)
  report.watchCache(cache)
  prewarmDeploys(runtime, cache)
  const traffic = countTraffic(runtime)
  const count = runtime.metrics.requestObserver('edge')
  const catchUp = async (): Promise<void> => (feed.reachable ? feed.catchUp() : undefined)
  return createEdge({
    log,
    locator: new CatalogLocator({
      directory,
      baseHost: config.baseHost,
      repositories: openRepositories(runtime),
      catchUp: config.databaseUrl ? catchUp : undefined,
    }),
    bodies: cache,
    lostObjects: reportLostObjects(runtime),
    proxier: new Proxier(outbound),
    trustedProxies: config.trustedProxies,
    instanceRoutes: instanceRoutes(runtime, 'edge'),
    observe: (exchange, status, bytes) => {
      count(status, (performance.now() - exchange.startedAt) / 1000, bytes)
      traffic.count(exchange, status, bytes)
      if (config.traceRequests) trace(log, exchange, status, bytes)
    },
  })
}
