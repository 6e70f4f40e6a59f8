import type { z } from 'zod'
import type { Catalog } from '../../catalog/catalog.ts'
import type { SyncJobs } from '../../catalog/sync/jobs.ts'
import { Refusal } from '../../site/refusal.ts'
import type { Actor } from '../actor.ts'
import { validate } from '../input.ts'
import type { DomainView } from '../services/domains.ts'
import type { ControlServices } from '../services/services.ts'

export interface XrpcServices extends Pick<ControlServices, 'sites' | 'domains'> {
  readonly catalog: Pick<Catalog, 'domains'>
  readonly jobs: Pick<SyncJobs, 'request'>
  readonly baseHost: string
}

/** Clients validate outputs, so a field without a value is left `undefined` and is never null. */
export interface Method {
  readonly verb: 'GET' | 'POST'
  /** `caller` is undefined if the request had no token. */
  handle(input: unknown, caller: Actor | undefined): Promise<object>
}

/** Keyed by the part of the name after `place.wisp.v2.`. */
export type Methods = Readonly<Record<string, Method>>

/** A method that anyone may call. */
export function anyCaller<T>(
  verb: Method['verb'],
  schema: z.ZodType<T>,
  handle: (input: T, caller: Actor | undefined) => Promise<object>,
): Method {
  return { verb, handle: (input, caller) => handle(validate(schema, input), caller) }
}

export function signedIn<T>(
  verb: Method['verb'],
  schema: z.ZodType<T>,
  handle: (input: T, caller: Actor) => Promise<object>,
): Method {
  return {
    verb,
    handle: (input, caller) => {
      if (!caller) throw new Refusal('AuthenticationRequired', 'Call this through your PDS, or send a service token')
      return handle(validate(schema, input), caller)
    },
  }
}

type Claim = Pick<DomainView, 'domain' | 'kind' | 'verified'>

interface DomainName {
  readonly domain: string
  readonly kind: 'wisp' | 'custom'
  readonly status: 'verified' | 'pendingVerification'
}

export const domainName = ({ domain, kind, verified }: Claim): DomainName => ({
  domain,
  kind: kind === 'custom' ? 'custom' : 'wisp',
  status: verified ? 'verified' : 'pendingVerification',
})

export const domainState = (claim: Claim): DomainName & { verified: boolean } => ({
  ...domainName(claim),
  verified: claim.verified,
})
