import { Hono } from 'hono'
import { failureOf } from '../../control/errors.ts'
import { bearerOf, sameSecret } from '../../control/secrets.ts'
import { askRoutes } from '../../edge/ask.ts'
import type { Directory } from '../../edge/lookup/directory.ts'
import type { FailureLimit } from '../../net/failure-limit.ts'
import type { NodeEnv } from '../../net/listener.ts'
import { Refusal } from '../../site/refusal.ts'
import type { Role } from '../config/config.ts'
import type { Context } from '../context.ts'
import { controlUrlOf } from '../urls.ts'

interface Deps {
  readonly context: Context
  readonly directory: Directory
  readonly failures: FailureLimit
  readonly adminToken: string | undefined
}

/** The routes that every role serves: health, metrics, and which names are hosted. */
export function instanceRoutes({ context, directory, failures, adminToken }: Deps, role: Role): Hono<NodeEnv> {
  const { config, health, metrics } = context
  const tokens = [config.metricsToken, adminToken].filter((token) => token !== undefined)
  return new Hono<NodeEnv>()
    .on('GET', ['/health', '/api/health'], (c) => {
      const report = health.report()
      // An edge serves what it has through any outage, so it stays in rotation. The others must be able to write.
      const canWrite = report.dependencies.postgres === 'up' && !report.disk
      const isReady = report.status !== 'draining' && (role === 'edge' || canWrite)
      return c.json(report, isReady ? 200 : 503, { 'cache-control': 'no-store' })
    })
    .get('/metrics', async (c) => {
      const given = bearerOf(c.req.header('authorization')) ?? ''
      const check = async (): Promise<string | undefined> => tokens.find((token) => sameSecret(given, token))
      if (!given || !(await failures.attempt(config.trustedProxies.clientOf(c.env.incoming), given, check))) {
        throw new Refusal('AuthenticationRequired', 'Send METRICS_TOKEN or the admin token as a bearer token')
      }
      return c.text(await metrics.scrape(), 200, {
        'content-type': metrics.registry.contentType,
        'cache-control': 'no-store',
      })
    })
    .route('/', askRoutes({ directory, baseHost: config.baseHost, controlHost: controlUrlOf(config).hostname }))
    .onError((thrown, c) => {
      const { status, error, message, headers } = failureOf(thrown)
      return c.json({ error, message }, status, headers)
    })
}
