import type { Identities } from '../../atproto/identity.ts'
import type { Runtime } from './runtime.ts'

const resolvers = new WeakMap<Runtime, Promise<Identities>>()

async function openIdentities({ config, outbound, feed }: Runtime): Promise<Identities> {
  const { Identities } = await import('../../atproto/identity.ts')
  const { plcUrl, handleResolverUrl } = config.atproto
  const identities = new Identities({ outbound, plcUrl, handleResolverUrl })
  feed.on('change', (change) => {
    if (change.action === 'identity') identities.forget(change.did)
  })
  return identities
}

/** The resolver that the roles of a process share. The AT Protocol libraries are loaded at the first call. */
export function identityOf(runtime: Runtime): Promise<Identities> {
  const identities = resolvers.get(runtime) ?? openIdentities(runtime)
  resolvers.set(runtime, identities)
  return identities
}
