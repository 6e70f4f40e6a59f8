import { UsedTokens } from '../../../catalog/accounts/used-tokens.ts'
import { SyncJobs } from '../../../catalog/sync/jobs.ts'
import type { ControlPart } from '../../../control/control.ts'
import type { ControlServices } from '../../../control/services/services.ts'
import type { ServiceAuth } from '../../../control/xrpc/service-auth.ts'
import { SERVICE_ID, xrpcRoutes } from '../../../control/xrpc/xrpc.ts'
import { instanceDid } from '../../../site/site-id.ts'
import { admissionOf, identityOf, onFirstUse } from '../../atproto.ts'
import type { Runtime } from '../../runtime.ts'

const serviceDidOf = ({ config }: Runtime): string => config.atproto.serviceDid ?? instanceDid(config.baseHost)

const serviceAuthOf = onFirstUse(async (runtime): Promise<ServiceAuth> => {
  const { ServiceAuth } = await import('../../../control/xrpc/service-auth.ts')
  return new ServiceAuth({
    audiences: [serviceDidOf(runtime), serviceDidOf(runtime) + SERVICE_ID],
    identities: await identityOf(runtime),
    admission: admissionOf(runtime),
    failures: runtime.failures,
    used: new UsedTokens(runtime.catalog.db.sql),
  })
})

export function xrpcPart(runtime: Runtime, { sites, domains }: ControlServices): ControlPart {
  const { catalog, config, controlUrl } = runtime
  return {
    open: xrpcRoutes({
      catalog,
      controlUrl,
      baseHost: config.baseHost,
      sites,
      domains,
      jobs: new SyncJobs(catalog.db),
      serviceDid: serviceDidOf(runtime),
      verify: async (...call) => (await serviceAuthOf(runtime)).verify(...call),
    }),
  }
}
