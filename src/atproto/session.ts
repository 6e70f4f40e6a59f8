import { z } from 'zod'
import { SingleFlight } from '../async/single-flight.ts'
import { Refusal } from '../site/refusal.ts'
import { XrpcRefusal } from './errors.ts'
import { type Fetcher, readJson, xrpcPath } from './xrpc.ts'

/** A signed-in account. An `OAuthSession` is one. */
export interface Session {
  readonly did: string
  /**
   * Calls a path on the account's PDS, with credentials. If they have expired, it may renew them and still return the
   * error, since a streamed body can't be sent twice. The caller then tries once more.
   */
  fetchHandler(path: string, init?: RequestInit): Promise<Response>
}

const UPLOAD_LIMITS = { timeoutMs: 30 * 60_000, maxBytes: 64 * 1024 }
const CALL_LIMITS = { timeoutMs: 60_000, maxBytes: 32 * 1024 ** 2 }
const tokenPair = z.object({ accessJwt: z.string(), refreshJwt: z.string() })

/** The `fetch` to build a session on: guarded, with time enough for a large upload. */
export function sessionFetch(outbound: Fetcher): typeof fetch {
  return (input, init) => {
    const { pathname } = new URL(input instanceof Request ? input.url : input)
    return outbound.fetch(input, init, pathname.endsWith('.uploadBlob') ? UPLOAD_LIMITS : CALL_LIMITS)
  }
}

export async function signInWithPassword(
  outbound: Fetcher,
  { did, pds }: { did: string; pds: string },
  password: string,
): Promise<Session> {
  const fetch = sessionFetch(outbound)
  const askForTokens = (method: string, init: RequestInit): Promise<z.infer<typeof tokenPair>> =>
    readJson('Your PDS', fetch(pds + xrpcPath(method), { ...init, method: 'POST', redirect: 'error' }), tokenPair)

  let tokens = await askForTokens('com.atproto.server.createSession', {
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ identifier: did, password }),
  }).catch((error) => {
    if (!(error instanceof XrpcRefusal && error.status === 401)) throw error
    throw new Refusal('AuthenticationRequired', `The sign-in failed: check the app password. ${error.message}`)
  })

  const renewal = new SingleFlight<void>()
  async function renew(): Promise<void> {
    const headers = { authorization: `Bearer ${tokens.refreshJwt}` }
    tokens = await askForTokens('com.atproto.server.refreshSession', { headers })
  }

  async function fetchHandler(path: string, init?: RequestInit): Promise<Response> {
    const used = tokens
    const headers = new Headers(init?.headers)
    headers.set('authorization', `Bearer ${used.accessJwt}`)
    const response = await fetch(pds + path, { ...init, headers })
    if (used === tokens && (await isExpiry(response))) await renewal.run(renew)
    return response
  }
  return { did, fetchHandler }
}

async function isExpiry(response: Response): Promise<boolean> {
  if (response.status !== 400) return response.status === 401
  return (await response.clone().text()).includes('"ExpiredToken"')
}
