import type { RequestListener } from 'node:http'
import { siteRoutes } from '../../control/api/sites.ts'
import { tokenRoutes } from '../../control/api/tokens.ts'
import { uploadRoutes } from '../../control/api/uploads.ts'
import { bearerAuth } from '../../control/bearer-auth.ts'
import { type ControlPart, createControl } from '../../control/control.ts'
import { DirectPublisher } from '../../publish/direct.ts'
import { instanceDid } from '../../site/site-id.ts'
import { dashboardPart } from './dashboard-part.ts'
import { domainsPart } from './domains-part.ts'
import { instanceRoutes } from './instance-routes.ts'
import { maintenancePart } from './maintenance-part.ts'
import type { Runtime } from './runtime.ts'
import { syncPart } from './sync-part.ts'
import { xrpcPart } from './xrpc-part.ts'

function sitesPart({ catalog, publisher, addresses }: Runtime): ControlPart {
  const services = { catalog, addresses, direct: new DirectPublisher(catalog, publisher) }
  return { api: [uploadRoutes(services), siteRoutes(services), tokenRoutes(catalog)] }
}

export async function startControl(runtime: Runtime): Promise<RequestListener> {
  const { config, catalog, failures, adminToken } = runtime
  return createControl({
    parts: [sitesPart, domainsPart, maintenancePart, syncPart, xrpcPart, dashboardPart].map((part) => part(runtime)),
    instanceRoutes: instanceRoutes(runtime, 'control'),
    authenticate: bearerAuth({
      adminToken,
      instanceDid: instanceDid(config.baseHost),
      tokens: catalog.tokens,
      failures,
    }),
    ready: runtime.ready,
    trustedProxies: config.trustedProxies,
    log: runtime.log,
    observe: runtime.metrics.requestObserver('control'),
  })
}
