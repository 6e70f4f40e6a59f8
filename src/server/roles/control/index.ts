import type { RequestListener } from 'node:http'
import { SyncJobs } from '../../../catalog/sync/jobs.ts'
import { siteRoutes } from '../../../control/api/sites.ts'
import { takedownRoutes } from '../../../control/api/takedowns.ts'
import { tokenRoutes } from '../../../control/api/tokens.ts'
import { uploadRoutes } from '../../../control/api/uploads.ts'
import { bearerAuth } from '../../../control/bearer-auth.ts'
import { type ControlPart, createControl } from '../../../control/control.ts'
import type { ControlServices } from '../../../control/services/services.ts'
import { SiteService } from '../../../control/services/sites.ts'
import { TakedownService } from '../../../control/services/takedowns.ts'
import { TokenService } from '../../../control/services/tokens.ts'
import { DirectPublisher } from '../../../publish/direct.ts'
import { instanceDid } from '../../../site/site-id.ts'
import { instanceRoutes } from '../../monitoring/routes.ts'
import type { Runtime } from '../../runtime.ts'
import { dashboardPart } from './dashboard.ts'
import { domainService, domainsPart } from './domains.ts'
import { maintenancePart } from './maintenance.ts'
import { syncPart } from './sync.ts'
import { xrpcPart } from './xrpc.ts'

function createServices(runtime: Runtime, direct: DirectPublisher): ControlServices {
  const { catalog } = runtime
  return {
    sites: new SiteService(catalog, direct),
    domains: domainService(runtime),
    tokens: new TokenService(catalog.tokens),
    takedowns: new TakedownService(catalog.owners, new SyncJobs(catalog.db)),
  }
}

function createParts(runtime: Runtime): ControlPart[] {
  const { catalog, publisher, addresses } = runtime
  const direct = new DirectPublisher(catalog, publisher)
  const services = createServices(runtime, direct)
  const api = [
    uploadRoutes(services.sites, direct, addresses),
    siteRoutes(services.sites, catalog.blobs, addresses),
    tokenRoutes(services.tokens, catalog.audit),
    takedownRoutes(services.takedowns),
  ]
  return [
    { api },
    ...[domainsPart, maintenancePart, syncPart, xrpcPart, dashboardPart].map((part) => part(runtime, services)),
  ]
}

export async function startControl(runtime: Runtime): Promise<RequestListener> {
  const { config, catalog, failures, adminToken } = runtime
  return createControl({
    parts: createParts(runtime),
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
