import { randomUUID } from 'node:crypto'
import type { RequestListener } from 'node:http'
import type { Socket } from 'node:net'
import { getRequestListener } from '@hono/node-server'
import { Hono, type MiddlewareHandler } from 'hono'
import type { Logger } from 'pino'
import type { TrustedProxies } from '../net/forwarded.ts'
import type { NodeEnv } from '../net/listener.ts'
import { Refusal } from '../site/refusal.ts'
import type { ControlEnv, SignedIn } from './env.ts'
import { failureOf } from './errors.ts'

/** One area of what control serves. */
export interface ControlPart {
  /** Mounted at the root. These routes do their own authentication. */
  readonly open?: Hono<ControlEnv>
  /** Mounted under `/api`, behind a bearer token. */
  readonly api?: readonly Hono<SignedIn>[]
}

export interface ControlOptions {
  readonly parts: readonly ControlPart[]
  /** Health, metrics and the ask endpoint, which answer even while the database is unavailable. */
  readonly instanceRoutes: Hono<NodeEnv>
  readonly authenticate: MiddlewareHandler<SignedIn>
  /** Resolves once the database has its tables. */
  readonly ready: () => Promise<void>
  readonly trustedProxies: TrustedProxies
  readonly log: Logger
  readonly observe: (status: number, seconds: number) => void
}

function requestContext({ log, trustedProxies, observe }: ControlOptions): MiddlewareHandler<ControlEnv> {
  return async (c, next) => {
    const { incoming, outgoing } = c.env
    const startedAt = performance.now()
    const requestId = /^[\w-]{8,64}$/.exec(c.req.header('x-request-id') ?? '')?.[0] ?? randomUUID()
    c.set('log', log.child({ requestId }))
    c.set('client', trustedProxies.clientOf(incoming))
    // An idle connection is closed only if we are waiting for the client, not if the client is waiting for us.
    outgoing.on('timeout', (socket: Socket) => {
      const isServerBusy = !outgoing.headersSent && (incoming.complete || incoming.readableLength > 0)
      if (isServerBusy) socket.setTimeout(socket.timeout ?? 0)
      else outgoing.destroy()
    })
    await next()

    c.header('x-request-id', requestId)
    c.header('x-content-type-options', 'nosniff')
    if (!c.res.headers.has('cache-control')) c.header('cache-control', 'no-store')
    const { method, path } = c.req
    const ms = performance.now() - startedAt
    observe(c.res.status, ms / 1000)
    c.var.log[method === 'GET' || method === 'HEAD' ? 'debug' : 'info'](
      { method, path, status: c.res.status, ms: Math.round(ms) },
      'request',
    )
  }
}

/** The owners' and operators' listener. */
export function createControl(options: ControlOptions): RequestListener {
  const app = new Hono<ControlEnv>().use(requestContext(options)).route('/', options.instanceRoutes)
  app.use((_, next) => options.ready().then(next))
  for (const { open } of options.parts) if (open) app.route('/', open)
  const api = new Hono<SignedIn>().use(options.authenticate)
  for (const routes of options.parts.flatMap((part) => part.api ?? [])) api.route('/', routes)
  app.route('/api', api)

  app.all('*', (c) => {
    throw new Refusal('NotFound', `There is no ${c.req.method} ${c.req.path}`)
  })
  app.onError((err, c) => {
    const { status, error, message, headers } = failureOf(err)
    if (status >= 500 && !c.req.raw.signal.aborted) c.var.log.error({ err }, 'request failed')
    return c.json({ error, message }, status, headers)
  })
  return getRequestListener(app.fetch, { overrideGlobalObjects: false })
}
