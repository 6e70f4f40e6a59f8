import { lazy } from '../../../async/single-flight.ts'
import type { ControlPart } from '../../../control/control.ts'
import { Cookies } from '../../../control/dashboard/auth/cookies.ts'
import { createDashboard } from '../../../control/dashboard/dashboard.ts'
import type { Instance } from '../../../control/dashboard/instance.ts'
import type { Services } from '../../../control/dashboard/services.ts'
import { SiteEditor } from '../../../control/dashboard/site-editor.ts'
import type { ControlServices } from '../../../control/services/services.ts'
import type { DirectPublisher } from '../../../publish/direct.ts'
import type { Publisher } from '../../../publish/publisher.ts'
import { instanceDid } from '../../../site/site-id.ts'
import { packagePath } from '../../package.ts'
import type { Runtime } from '../../runtime.ts'
import { addressesOf, controlUrlOf } from '../../urls.ts'

type Deps = Pick<Runtime, 'context' | 'catalog' | 'outbound' | 'atproto' | 'failures' | 'adminToken'>

export function dashboardPart(
  deps: Deps,
  shared: ControlServices,
  publisher: Publisher,
  direct: DirectPublisher,
): ControlPart {
  const { context, catalog, outbound, atproto, failures, adminToken } = deps
  const { config } = context
  const instance: Instance = {
    name: config.clientName,
    did: instanceDid(config.baseHost),
    url: controlUrlOf(config),
    adminToken,
    hasFirehose: config.atproto.firehose !== undefined,
    admission: atproto.admission,
  }
  const owners = lazy(async () => {
    const { OwnerAccounts } = await import('../../../control/dashboard/auth/owner-accounts.ts')
    return OwnerAccounts.open({ instance, store: catalog.oauth, outbound, identities: await atproto.identities() })
  })
  const syncs = catalog.sync.jobs
  const services: Services = {
    ...shared,
    instance,
    catalog,
    addresses: addressesOf(config),
    failures,
    owners,
    syncs,
    editor: new SiteEditor({ catalog, publisher, direct, syncs, owners, sites: shared.sites }),
    cookies: new Cookies(instance.url),
    sessions: catalog.sessions,
    operators: catalog.operators,
    files: catalog.deployFiles,
    traffic: catalog.traffic,
    fleet: catalog.fleet,
    overview: catalog.overview,
  }
  return createDashboard(services, packagePath('assets'))
}
