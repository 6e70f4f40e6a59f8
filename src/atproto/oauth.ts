import type { NodeOAuthClientOptions } from '@atproto/oauth-client-node'
import { Refusal } from '../site/refusal.ts'
import { excerpt } from './errors.ts'
import type { Identities } from './identity.ts'
import { FS, SETTINGS, SUBFS } from './lexicon.ts'
import { sessionFetch } from './session.ts'
import type { Fetcher } from './xrpc.ts'

type Network = Pick<NodeOAuthClientOptions, 'fetch' | 'identityResolver' | 'allowHttp'>
type Resolved = Awaited<ReturnType<NonNullable<Network['identityResolver']>['resolve']>>

/** All that writing sites needs. */
export const SITE_SCOPE = `atproto repo:${FS} repo:${SUBFS} repo:${SETTINGS} blob:*/*`

/** The options of a `NodeOAuthClient` that send all its calls through the guard. */
export function oauthNetwork(outbound: Fetcher, identities: Pick<Identities, 'resolve' | 'confirmedHandle'>): Network {
  async function resolve(identifier: string, { noCache: fresh = false } = {}): Promise<Resolved> {
    const identity = await identities.resolve(identifier, { fresh })
    if (!identity?.pds) throw new Refusal('NotFound', `There is no account "${excerpt(identifier)}"`)
    const did = identity.did as Resolved['did']
    // A DID can sign in while its handle's domain is down.
    const handle = (await identities.confirmedHandle(did).catch(() => null)) ?? 'handle.invalid'
    const service = [{ id: '#atproto_pds', type: 'AtprotoPersonalDataServer', serviceEndpoint: identity.pds }]
    return { did, handle, didDoc: { id: did, service } }
  }
  // Plain HTTP is left to the guard, which lets it reach listed hosts only.
  return { fetch: sessionFetch(outbound), identityResolver: { resolve }, allowHttp: true }
}
