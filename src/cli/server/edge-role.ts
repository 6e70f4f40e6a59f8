import { randomUUID } from 'node:crypto'
import type { RequestListener } from 'node:http'
import type { Logger } from 'pino'
import { CatalogLocator } from '../../edge/catalog-locator.ts'
import { createEdge } from '../../edge/edge.ts'
import type { Exchange } from '../../edge/exchange.ts'
import { Proxier } from '../../net/proxy.ts'
import { TieredCache } from '../../storage/cache.ts'
import { instanceRoutes } from './instance-routes.ts'
import { openRepositories } from './repositories.ts'
import type { Runtime } from './runtime.ts'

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

export async function startEdge(runtime: Runtime): Promise<RequestListener> {
  const { config, log, directory, feed, outbound } = runtime
  const cache = await openCache(runtime)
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
    proxier: new Proxier(outbound),
    trustedProxies: config.trustedProxies,
    instanceRoutes: instanceRoutes(runtime, 'edge'),
    observe: (exchange, status, bytes) => {
      count(status, (performance.now() - exchange.startedAt) / 1000, bytes)
      if (config.traceRequests) trace(log, exchange, status, bytes)
    },
  })
}
