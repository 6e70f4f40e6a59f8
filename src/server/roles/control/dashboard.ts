import { lazy } from '../../../async/single-flight.ts'
import { OAuthStore } from '../../../catalog/accounts/oauth-store.ts'
import { Operators } from '../../../catalog/accounts/operators.ts'
import { Sessions } from '../../../catalog/accounts/sessions.ts'
import { Fleet } from '../../../catalog/monitoring/fleet.ts'
import { Overview } from '../../../catalog/monitoring/overview.ts'
import { Traffic } from '../../../catalog/monitoring/traffic.ts'
import { repeatOnce } from '../../../catalog/schedules.ts'
import { DeployFiles } from '../../../catalog/sites/deploy-files.ts'
import { SyncJobs } from '../../../catalog/sync/jobs.ts'
import type { ControlPart } from '../../../control/control.ts'
import { Cookies } from '../../../control/dashboard/auth/cookies.ts'
import { createDashboard } from '../../../control/dashboard/dashboard.ts'
import type { Instance } from '../../../control/dashboard/instance.ts'
import type { Services } from '../../../control/dashboard/services.ts'
import { SiteEditor } from '../../../control/dashboard/site-editor.ts'
import type { ControlServices } from '../../../control/services/services.ts'
import { DirectPublisher } from '../../../publish/direct.ts'
import { instanceDid } from '../../../site/site-id.ts'
import { admissionOf, identityOf } from '../../atproto.ts'
import { packagePath } from '../../package.ts'
import type { Runtime } from '../../runtime.ts'

const TRIM_INTERVAL_MS = 15 * 60_000

function instanceOf(runtime: Runtime): Instance {
  const { config, controlUrl, adminToken } = runtime
  return {
    name: config.clientName,
    did: instanceDid(config.baseHost),
    url: controlUrl,
    adminToken,
    hasFirehose: config.atproto.firehose !== undefined,
    admission: admissionOf(runtime),
  }
}

function lazyOwners(runtime: Runtime, instance: Instance, store: OAuthStore): Services['owners'] {
  return lazy(async () => {
    const { OwnerAccounts } = await import('../../../control/dashboard/auth/owner-accounts.ts')
    return OwnerAccounts.open({ instance, store, outbound: runtime.outbound, identities: await identityOf(runtime) })
  })
}

export function dashboardPart(runtime: Runtime, shared: ControlServices): ControlPart {
  const { config, catalog, publisher, addresses, failures, log, teardown } = runtime
  const { db } = catalog
  const instance = instanceOf(runtime)
  const sessions = new Sessions(db.sql, instance.adminToken)
  const store = new OAuthStore(db.sql)
  const owners = lazyOwners(runtime, instance, store)
  const syncs = new SyncJobs(db)
  const direct = new DirectPublisher(catalog, publisher)
  const trim = (): Promise<void> => sessions.trim().then(() => store.trim())
  teardown.add(repeatOnce(db.sql, 'Removing lapsed sessions', TRIM_INTERVAL_MS, log, trim).stop)

  const services: Services = {
    ...shared,
    instance,
    catalog,
    addresses,
    failures,
    sessions,
    owners,
    syncs,
    editor: new SiteEditor({ catalog, publisher, direct, syncs, owners, sites: shared.sites }),
    files: new DeployFiles(db.sql),
    traffic: new Traffic(db),
    fleet: new Fleet(db),
    overview: new Overview(db.sql, config.baseHost),
    cookies: new Cookies(instance.url),
    operators: new Operators(db, instance.did),
  }
  return createDashboard(services, packagePath('assets'))
}
