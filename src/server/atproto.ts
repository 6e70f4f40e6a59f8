import { Admission } from '../atproto/admission.ts'
import type { Identities } from '../atproto/identity.ts'
import type { Repos } from '../atproto/repos.ts'
import type { Runtime } from './runtime.ts'

/** Opens something at its first use, once for each runtime, so that a process loads only the libraries it needs. */
export function onFirstUse<T>(open: (runtime: Runtime) => Promise<T>): (runtime: Runtime) => Promise<T> {
  const opened = new WeakMap<Runtime, Promise<T>>()
  return (runtime) => {
    const value = opened.get(runtime) ?? open(runtime)
    opened.set(runtime, value)
    return value
  }
}

/** The resolver that the roles of a process share. */
export const identityOf = onFirstUse(async ({ config, outbound, feed }): Promise<Identities> => {
  const { Identities } = await import('../atproto/identity.ts')
  const { plcUrl, handleResolverUrl } = config.atproto
  const identities = new Identities({ outbound, plcUrl, handleResolverUrl })
  feed.on('change', (change) => {
    if (change.action === 'identity') identities.forget(change.did)
  })
  return identities
})

export const reposOf = onFirstUse(async (runtime): Promise<Repos> => {
  const { Repos } = await import('../atproto/repos.ts')
  const { withHostBackOff } = await import('../atproto/host-back-off.ts')
  return new Repos(withHostBackOff(runtime.outbound), await identityOf(runtime))
})

export const admissionOf = ({ config }: Runtime): Admission =>
  new Admission(config.baseHost, config.atproto.allowedDids)
