import { verifySignature } from '@atproto/crypto'
import { decodeJwt, decodeProtectedHeader, type JWTPayload } from 'jose'
import type { Admission } from '../../atproto/admission.ts'
import type { Identities } from '../../atproto/identity.ts'
import type { UsedTokens } from '../../catalog/accounts/used-tokens.ts'
import type { FailureLimit } from '../../net/failure-limit.ts'
import { Refusal } from '../../site/refusal.ts'
import { isDid } from '../../site/site-id.ts'

/** The reference PDS issues tokens for an hour at most. The extra minute allows for clock skew. */
const MAX_LIFETIME_SECONDS = 3600 + 60
/** The same key signs tokens of these types, which are not service tokens. */
const OTHER_TOKEN_TYPES = ['at+jwt', 'refresh+jwt', 'dpop+jwt']

export interface ServiceAuthOptions {
  readonly audiences: readonly string[]
  readonly identities: Pick<Identities, 'resolve'>
  readonly admission: Admission
  readonly failures: FailureLimit
  readonly used: UsedTokens
}

const refuse = (problem: string): Refusal => new Refusal('AuthenticationRequired', `The token ${problem}`)

function claimsOf(token: string): JWTPayload {
  try {
    return decodeJwt(token)
  } catch {
    throw refuse('is not a JWT')
  }
}

/** `key` is a `did:key`. `jose` can't check this, as it lacks the secp256k1 curve. */
async function isSignedWith(key: string, token: string): Promise<boolean> {
  const dot = token.lastIndexOf('.')
  const [signed, signature] = [Buffer.from(token.slice(0, dot)), Buffer.from(token.slice(dot + 1), 'base64url')]
  try {
    const { alg, typ = '' } = decodeProtectedHeader(token)
    if (!alg || OTHER_TOKEN_TYPES.includes(typ)) return false
    // Unlike a commit, a JWT may have either of the two valid forms of an ECDSA signature.
    return await verifySignature(key, signed, signature, { jwtAlg: alg, allowMalleableSig: true })
  } catch {
    return false
  }
}

/** Checks the tokens that a PDS signs with an account's key, for one service, one method and one call. */
export class ServiceAuth {
  constructor(private readonly options: ServiceAuthOptions) {}

  /** The caller's DID. Throws a `Refusal`, or `Unavailable` if their key can't be looked up. */
  async verify(token: string, method: string, client: string): Promise<string> {
    const { audiences, admission, failures } = this.options
    // These checks don't count as failed attempts. Any user can make a PDS send such tokens, and that would
    // lock out all its users, who share its address.
    const { iss, aud, lxm, jti, exp = 0 } = claimsOf(token)
    if (typeof aud !== 'string' || !audiences.includes(aud)) throw refuse(`is not for the audience ${audiences[0]}`)
    if (lxm !== method) throw refuse(`is not for the method ${method}`)
    const secondsLeft = exp - Date.now() / 1000
    if (typeof exp !== 'number' || secondsLeft <= 0) throw refuse('has expired')
    if (secondsLeft > MAX_LIFETIME_SECONDS) throw refuse('lasts longer than an hour')
    if (typeof iss !== 'string' || !isDid(iss)) throw refuse('is not issued by an account')
    admission.check(iss)

    if (!(await failures.attempt(client, token, () => this.#checkSignature(token, iss)))) {
      throw refuse(`is not a service token signed with the key of ${iss}`)
    }
    // Older PDSes send no `jti`, and two of their calls in one second can carry the same token.
    if (jti) await this.#useOnce(iss, JSON.stringify(jti), exp)
    return iss
  }

  async #useOnce(did: string, jti: string, exp: number): Promise<void> {
    const use = await this.options.used.use(did, jti, exp)
    if (use === 'replayed') throw refuse('has been used already. Get a new one for each call')
    if (use === 'too-many')
      throw new Refusal('RateLimitExceeded', 'This account has made too many calls. Try again later')
  }

  async #checkSignature(token: string, did: string): Promise<true | undefined> {
    // The cached key may have been rotated since.
    for (const fresh of [false, true]) {
      const key = (await this.options.identities.resolve(did, { fresh }))?.signingKey
      if (!key) return undefined
      if (await isSignedWith(key, token)) return true
    }
    return undefined
  }
}
