import type { RequestListener } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { instanceRoutes } from './instance-routes.ts'
import type { Runtime } from './runtime.ts'

export async function startIngest(runtime: Runtime): Promise<RequestListener> {
  return getRequestListener(instanceRoutes(runtime, 'ingest').fetch, { overrideGlobalObjects: false })
}
