import { lazy } from '../async/single-flight.ts'
import { Admission } from '../atproto/admission.ts'
import type { Identities } from '../atproto/identity.ts'
import type { Repos } from '../atproto/repos.ts'
import type { ChangeFeed } from '../catalog/changes/feed.ts'
import type { Outbound } from '../net/outbound.ts'
import type { Config } from './config/config.ts'

/** The AT Protocol clients that the roles of a process share. Their libraries are loaded at the first call. */
export interface Atproto {
  readonly admission: Admission
  readonly identities: () => Promise<Identities>
  readonly repos: () => Promise<Repos>
}

export function createAtproto(config: Config, outbound: Outbound, feed: ChangeFeed): Atproto {
  const { plcUrl, handleResolverUrl, allowedDids } = config.atproto
  const identities = lazy(async () => {
    const { Identities } = await import('../atproto/identity.ts')
    const resolver = new Identities({ outbound, plcUrl, handleResolverUrl })
    feed.on('change', (change) => {
      if (change.action === 'identity') resolver.forget(change.did)
    })
    return resolver
  })
  const repos = lazy(async () => {
    const { Repos } = await import('../atproto/repos.ts')
    const { withHostBackOff } = await import('../atproto/host-back-off.ts')
    return new Repos(withHostBackOff(outbound), await identities())
  })
  return { admission: new Admission(config.baseHost, allowedDids), identities, repos }
}
