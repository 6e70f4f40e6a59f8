import { randomUUID } from 'node:crypto'
import type { RequestListener } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { Hono } from 'hono'
import type { Logger } from 'pino'
import { Unavailable } from '../async/unavailable.ts'
import { FAILURE_WINDOW_SECONDS, TooManyFailures } from '../net/failure-limit.ts'
import type { NodeEnv } from '../net/listener.ts'
import { ProxyError } from '../net/proxy.ts'
import { errorPage } from '../site/pages.ts'
import { StorageUnavailable } from '../storage/errors.ts'
import { Exchange, type Observer } from './send/exchange.ts'
import { IntactBodySource } from './send/intact-bodies.ts'
import { LostObjects } from './send/lost-objects.ts'
import { ObjectLost } from './send/stored-forms.ts'
import { StreamLimit, TooManyStreams } from './send/stream-limit.ts'
import { SiteServer, type SiteServerOptions } from './site-server.ts'

const RETRY_AFTER = { 'retry-after': '5' }
/** An outage fails every request, and a line for each would bury the rest of the log. */
const OUTAGE_LOG_MS = 5000

export interface EdgeOptions extends SiteServerOptions {
  readonly log: Logger
  readonly observe?: Observer
  /** By default, lost objects are only logged. */
  readonly lostObjects?: LostObjects
  /** Routes for hosts that belong to no site: health, metrics, the ask endpoint. */
  readonly instanceRoutes?: Hono<NodeEnv>
}

function failureHandler(log: Logger): (exchange: Exchange, error: unknown) => void {
  let outageLoggedAt = 0
  return (exchange, err) => {
    const { request, response } = exchange
    if (response.headersSent || response.destroyed) {
      log.debug({ err }, 'an answer was cut short')
      response.destroy()
      return
    }
    if (err instanceof ProxyError)
      return exchange.sendError(err.status, err.message, err.status === 503 ? RETRY_AFTER : {})
    if (err instanceof TooManyFailures)
      return exchange.sendError(429, err.message, { 'retry-after': String(FAILURE_WINDOW_SECONDS) })
    if (err instanceof TooManyStreams) return exchange.sendError(429, err.message, RETRY_AFTER)

    const requestId = randomUUID()
    const context = { err, requestId, host: request.headers.host, path: request.url?.split('?')[0] }
    if (err instanceof Unavailable || err instanceof StorageUnavailable) {
      if (Date.now() - outageLoggedAt > OUTAGE_LOG_MS) {
        outageLoggedAt = Date.now()
        log.warn(context, 'answering 503')
      }
      return exchange.sendError(503, undefined, { ...RETRY_AFTER, 'x-request-id': requestId })
    }
    log.error(context, 'request failed')
    exchange.sendError(500, undefined, { 'x-request-id': requestId })
  }
}

/**
 * The visitors' listener. Sites are answered straight on Node's response: a Fetch `Request` would resolve the dot
 * segments and backslashes of a path before we saw them, and costs more than a whole hit in memory.
 */
export function createEdge(options: EdgeOptions): RequestListener {
  const { observe = (): void => {}, lostObjects = new LostObjects(options.log) } = options
  const sites = new SiteServer({ ...options, bodies: new IntactBodySource(options.bodies, lostObjects) })
  const streams = new StreamLimit(options.trustedProxies)
  const fail = failureHandler(options.log)
  const app = new Hono<NodeEnv>()
    .route('/', options.instanceRoutes ?? new Hono<NodeEnv>())
    .notFound((c) => c.html(errorPage(404, 'There is no site at this address.'), 404, { 'cache-control': 'no-store' }))
  const serveInstance = getRequestListener(app.fetch, { overrideGlobalObjects: false })

  async function route(exchange: Exchange): Promise<void> {
    try {
      if (!(await sites.serve(exchange))) await serveInstance(exchange.request, exchange.response)
    } catch (error) {
      fail(exchange, error)
    }
  }

  return (request, response) => {
    const exchange = new Exchange(request, response, observe, streams)
    try {
      const answer = sites.cachedAnswer(exchange)
      const sending = answer ? answer.send(exchange) : route(exchange)
      // A cached answer can't recover a lost file, but routing can.
      sending?.catch((error: unknown) => (error instanceof ObjectLost ? route(exchange) : fail(exchange, error)))
    } catch (error) {
      fail(exchange, error)
    }
  }
}
