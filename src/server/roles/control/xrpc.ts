import { lazy } from '../../../async/single-flight.ts'
import type { ControlPart } from '../../../control/control.ts'
import type { ControlServices } from '../../../control/services/services.ts'
import { SERVICE_ID, xrpcRoutes } from '../../../control/xrpc/xrpc.ts'
import { instanceDid } from '../../../site/site-id.ts'
import type { Runtime } from '../../runtime.ts'
import { controlUrlOf } from '../../urls.ts'

type Deps = Pick<Runtime, 'context' | 'catalog' | 'atproto' | 'failures'>

export function xrpcPart({ context, catalog, atproto, failures }: Deps, services: ControlServices): ControlPart {
  const { config } = context
  const serviceDid = config.atproto.serviceDid ?? instanceDid(config.baseHost)
  const serviceAuth = lazy(async () => {
    const { ServiceAuth } = await import('../../../control/xrpc/service-auth.ts')
    return new ServiceAuth({
      audiences: [serviceDid, serviceDid + SERVICE_ID],
      identities: await atproto.identities(),
      admission: atproto.admission,
      failures,
      used: catalog.usedTokens,
    })
  })
  return {
    open: xrpcRoutes({
      catalog,
      controlUrl: controlUrlOf(config),
      baseHost: config.baseHost,
      sites: services.sites,
      domains: services.domains,
      jobs: catalog.sync.jobs,
      serviceDid,
      verify: async (...call) => (await serviceAuth()).verify(...call),
    }),
  }
}
