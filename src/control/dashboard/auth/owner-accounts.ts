import { randomUUID } from 'node:crypto'
import {
  isExpectedSessionError,
  JoseKey,
  Keyset,
  NodeOAuthClient,
  OAuthCallbackError,
  type OAuthClientMetadataInput,
  requestLocalLock,
} from '@atproto/oauth-client-node'
import { excerpt } from '../../../atproto/errors.ts'
import type { Identities } from '../../../atproto/identity.ts'
import { oauthNetwork } from '../../../atproto/oauth.ts'
import type { Session } from '../../../atproto/session.ts'
import type { Fetcher } from '../../../atproto/xrpc.ts'
import type { OAuthStore } from '../../../catalog/accounts/oauth-store.ts'
import { Refusal } from '../../../site/refusal.ts'
import type { Instance } from '../instance.ts'
import { clientMetadata } from './client-metadata.ts'

export interface OwnerAccountsOptions {
  readonly instance: Pick<Instance, 'name' | 'url' | 'admission'>
  readonly store: OAuthStore
  readonly identities: Identities
  readonly outbound: Fetcher
}

const reasonOf = (error: unknown): string => excerpt(error instanceof Error ? error.message : String(error))

/** Owners' AT Protocol accounts: signing in through their PDS, and then acting there for them. */
export class OwnerAccounts {
  readonly metadata: OAuthClientMetadataInput
  #client: NodeOAuthClient | undefined

  private constructor(
    private readonly options: OwnerAccountsOptions,
    private readonly keyset: Keyset,
  ) {
    this.metadata = clientMetadata(options.instance)
  }

  static async open(options: OwnerAccountsOptions): Promise<OwnerAccounts> {
    const candidate = await JoseKey.generate(['ES256'], randomUUID())
    const key = await JoseKey.fromJWK(await options.store.signingKey({ ...candidate.privateJwk }))
    return new OwnerAccounts(options, new Keyset([key]))
  }

  get publicKeys(): object {
    return this.keyset.publicJwks
  }

  /** Returns the PDS's sign-in page, to send the browser to. `finish` returns the same `state`. */
  async begin(typed: string, state: string): Promise<URL> {
    const client = this.#oauth()
    const identifier = typed.trim().replace(/^(@|at:\/\/)/, '')
    const identity = await this.options.identities.resolve(identifier)
    if (!identity?.pds) throw new Refusal('NotFound', `There is no account "${excerpt(identifier)}". Check the handle.`)
    this.options.instance.admission.check(identity.did)
    return client.authorize(identity.did, { state }).catch((cause) => {
      throw new Refusal('InvalidRequest', `Your PDS would not begin the sign-in: ${reasonOf(cause)}`, { cause })
    })
  }

  /** Handles the OAuth callback. `isOurs` checks the state before any grant is stored or replaced. */
  async finish(
    answer: URLSearchParams,
    isOurs: (state: string) => boolean,
  ): Promise<{ did: string; handle: string | null; state: string }> {
    const { instance, store, identities } = this.options
    const state = (await store.items<{ appState?: string }>('state').get(answer.get('state') ?? ''))?.appState
    if (state === undefined || !isOurs(state)) {
      throw new Refusal('AuthenticationRequired', 'That sign-in has expired, or began in another browser. Try again.')
    }
    const { session } = await this.#oauth()
      .callback(answer)
      .catch((cause) => {
        const declined = cause instanceof OAuthCallbackError && answer.get('error') === 'access_denied'
        const message = declined ? 'The sign-in was cancelled.' : `The sign-in failed: ${reasonOf(cause)}`
        throw new Refusal('AuthenticationRequired', message, { cause })
      })
    const { did } = session
    // At the PDS, the user may have chosen a different account from the one typed here.
    if (!instance.admission.admits(did)) await this.revoke(did)
    instance.admission.check(did)
    return { did, state, handle: await identities.confirmedHandle(did).catch(() => null) }
  }

  /** Runs `work` with the owner's PDS session. Throws `AuthenticationRequired` if they must sign in again. */
  async asOwner<T>(did: string, work: (session: Session) => Promise<T>): Promise<T> {
    try {
      return await work(await this.#oauth().restore(did))
    } catch (cause) {
      if (!isExpectedSessionError(cause)) throw cause
      const message = 'Your PDS no longer lets this server write for you. Sign out, and sign in again.'
      throw new Refusal('AuthenticationRequired', message, { cause })
    }
  }

  /** Deletes the stored grant even if the PDS can't be reached. */
  async revoke(did: string): Promise<void> {
    await this.#oauth()
      .revoke(did)
      .catch(() => this.options.store.items('grant').del(did))
  }

  #oauth(): NodeOAuthClient {
    const { instance, store, identities, outbound } = this.options
    try {
      this.#client ??= new NodeOAuthClient({
        ...oauthNetwork(outbound, identities),
        clientMetadata: this.metadata,
        keyset: this.metadata.jwks_uri ? this.keyset : undefined,
        stateStore: store.items('state'),
        sessionStore: store.items('grant'),
        // Take the local lock first, so that only one request in each process waits for the Postgres lock.
        requestLock: (name, work) => requestLocalLock(name, () => store.withLock(name, work)),
      })
      return this.#client
    } catch (cause) {
      const needs = 'AT Protocol sign-in needs a public HTTPS name, or localhost'
      throw new Refusal('InvalidRequest', `${needs}, and this server's DOMAIN is ${instance.url.origin}`, { cause })
    }
  }
}
