import type { MiddlewareHandler } from 'hono'
import type { Tokens } from '../catalog/accounts/tokens.ts'
import type { FailureLimit } from '../net/failure-limit.ts'
import { Refusal } from '../site/refusal.ts'
import { isDid } from '../site/site-id.ts'
import type { Actor } from './actor.ts'
import type { SignedIn } from './env.ts'
import { bearerOf, sameSecret } from './secrets.ts'

export interface BearerAuthOptions {
  readonly adminToken: string | undefined
  readonly instanceDid: string
  readonly tokens: Pick<Tokens, 'authenticate' | 'confirm'>
  readonly failures: FailureLimit
}

/** With `?did=`, the operator acts for another owner. */
function actingFor(actor: Actor, did: string | undefined): Actor {
  if (did === undefined || did === actor.did) return actor
  if (actor.kind !== 'admin') throw new Refusal('Forbidden', 'Only the operator may act for another owner')
  if (!isDid(did)) throw new Refusal('InvalidRequest', `${JSON.stringify(did)} is not a DID`)
  return { ...actor, did }
}

export function bearerAuth({
  adminToken,
  instanceDid,
  tokens,
  failures,
}: BearerAuthOptions): MiddlewareHandler<SignedIn> {
  async function identify(secret: string): Promise<Actor | undefined> {
    if (adminToken && sameSecret(secret, adminToken))
      return { kind: 'admin', name: 'admin', did: instanceDid, site: null }
    const token = await tokens.authenticate(secret)
    if (!token) return undefined
    const { id, name, did, site } = token
    return { kind: 'token', name: `token:${name}`, did, site, confirm: (sql) => tokens.confirm(id, sql) }
  }

  return async (c, next) => {
    const secret = bearerOf(c.req.header('authorization'))
    if (!secret) throw new Refusal('AuthenticationRequired', 'Send a token as "Authorization: Bearer <token>"')
    const actor = await failures.attempt(c.var.client, secret, () => identify(secret))
    if (!actor) throw new Refusal('AuthenticationRequired', 'The token is wrong, or has been revoked')
    c.set('actor', actingFor(actor, c.req.query('did')))
    await next()
  }
}
