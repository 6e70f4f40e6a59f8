import { createHash } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Hono } from 'hono'
import { etag } from 'hono/etag'
import { contentTypeOf } from '../../site/content-type.ts'
import { browserPolicy } from './auth/guards.ts'
import type { DashboardEnv } from './env.ts'

/** Serves the files in `folder` from memory. Browsers revalidate each time, so an upgrade shows at once. */
export function assetRoutes(folder: string): Hono<DashboardEnv> {
  // Cross-origin, because a PDS shows the logo on its own pages.
  const routes = new Hono<DashboardEnv>().use('/assets/*', browserPolicy('cross-origin'), etag())
  for (const name of readdirSync(folder)) {
    const text = readFileSync(join(folder, name), 'utf8')
    const headers = {
      'content-type': contentTypeOf(name, 'utf8'),
      'cache-control': 'no-cache',
      etag: `"${createHash('sha256').update(text).digest('base64url')}"`,
    }
    routes.get(`/assets/${name}`, (c) => c.body(text, 200, headers))
  }
  return routes
}
