import type { RequestListener } from 'node:http'
import { join } from 'node:path'
import type { Catalog } from '../../../catalog/catalog.ts'
import { domainRoutes } from '../../../control/api/domains.ts'
import { importRoutes } from '../../../control/api/import.ts'
import { maintenanceRoutes } from '../../../control/api/maintenance.ts'
import { siteRoutes } from '../../../control/api/sites.ts'
import { syncRoutes } from '../../../control/api/sync.ts'
import { takedownRoutes } from '../../../control/api/takedowns.ts'
import { tokenRoutes } from '../../../control/api/tokens.ts'
import { uploadRoutes } from '../../../control/api/uploads.ts'
import { bearerAuth } from '../../../control/bearer-auth.ts'
import { createControl } from '../../../control/control.ts'
import { DomainVerifier } from '../../../control/services/domain-verifier.ts'
import { DomainService } from '../../../control/services/domains.ts'
import type { ControlServices } from '../../../control/services/services.ts'
import { SiteService } from '../../../control/services/sites.ts'
import { TakedownService } from '../../../control/services/takedowns.ts'
import { TokenService } from '../../../control/services/tokens.ts'
import { Dns } from '../../../net/dns.ts'
import { DirectPublisher } from '../../../publish/direct.ts'
import { createMaintenance } from '../../../publish/maintenance/maintenance.ts'
import type { Publisher } from '../../../publish/publisher.ts'
import { instanceDid } from '../../../site/site-id.ts'
import type { Config } from '../../config/config.ts'
import type { Runtime } from '../../runtime.ts'
import { addressesOf, controlUrlOf } from '../../urls.ts'
import { dashboardPart } from './dashboard.ts'
import { scheduleDomainChecks, scheduleGarbageCollection, scheduleTrimming } from './schedules.ts'
import { xrpcPart } from './xrpc.ts'

type Deps = Pick<
  Runtime,
  'context' | 'catalog' | 'ready' | 'cold' | 'outbound' | 'atproto' | 'failures' | 'adminToken' | 'instanceRoutes'
>

function createServices(config: Config, catalog: Catalog, direct: DirectPublisher): ControlServices {
  const verifier = new DomainVerifier(catalog.proofs, catalog.domains, new Dns(config.dns.servers), config.baseHost)
  const controlHost = controlUrlOf(config).hostname
  return {
    sites: new SiteService(catalog, direct),
    domains: new DomainService({ catalog, verifier, addresses: addressesOf(config), controlHost }),
    tokens: new TokenService(catalog.tokens),
    takedowns: new TakedownService(catalog.owners, catalog.sync.jobs),
  }
}

export function startControl(deps: Deps, publisher: Publisher): RequestListener {
  const { context, catalog, cold, failures, adminToken } = deps
  const { config, log, metrics } = context
  const { baseHost } = config
  const { admission } = deps.atproto
  const did = instanceDid(baseHost)
  const addresses = addressesOf(config)
  const direct = new DirectPublisher(catalog, publisher)
  const services = createServices(config, catalog, direct)
  const maintenance = createMaintenance({ catalog, cold, tempDir: join(config.dataDir, 'tmp'), instanceDid: did })

  scheduleDomainChecks(context, catalog.schedules, services.domains)
  scheduleGarbageCollection(context, catalog.schedules, maintenance, publisher)
  scheduleTrimming(context, catalog)

  const api = [
    uploadRoutes(services.sites, direct, addresses),
    siteRoutes(services.sites, catalog.blobs, addresses),
    tokenRoutes(services.tokens, catalog.audit),
    takedownRoutes(services.takedowns),
    domainRoutes(services.domains),
    maintenanceRoutes(maintenance),
    syncRoutes(catalog.sync.jobs, admission),
    importRoutes({ catalog, admission, baseHost, controlHost: controlUrlOf(config).hostname }),
  ]
  return createControl({
    parts: [{ api }, xrpcPart(deps, services), dashboardPart(deps, services, publisher, direct)],
    instanceRoutes: deps.instanceRoutes('control'),
    authenticate: bearerAuth({ adminToken, instanceDid: did, tokens: catalog.tokens, failures }),
    ready: deps.ready,
    trustedProxies: config.trustedProxies,
    log,
    observe: metrics.requestObserver('control'),
  })
}
