import { Resolver } from 'node:dns/promises'
import { isValidDid, isValidTld } from '@atproto/syntax'
import { z } from 'zod'
import { Unavailable } from '../async/unavailable.ts'
import { Refusal } from '../site/refusal.ts'
import { lookupFailure, XrpcRefusal } from './errors.ts'
import { expectOk, type Fetcher, readJson, rethrowClassified, xrpcPath } from './xrpc.ts'

export type ResolveTxt = (name: string) => Promise<string[][]>

const LIMITS = { timeoutMs: 10_000, maxBytes: 64 * 1024 }
const resolved = z.object({ did: z.string().refine(isValidDid) })

export const systemTxt: ResolveTxt = (name) => new Resolver({ timeout: 3000, tries: 2 }).resolveTxt(name)

/** The DID that a `resolveHandle` service gives for a handle. */
export async function askResolver(outbound: Fetcher, service: string, handle: string): Promise<string | null> {
  const url = new URL(xrpcPath('com.atproto.identity.resolveHandle', { handle }), service)
  try {
    return (await readJson('The handle resolver', outbound.fetch(url, {}, LIMITS), resolved)).did
  } catch (error) {
    if (error instanceof XrpcRefusal && error.error && [400, 404].includes(error.status)) return null
    throw lookupFailure(handle, error)
  }
}

/** The DID that a handle's own domain gives, by DNS or else by HTTPS. `null` only if both say that there is none. */
export async function askDomain(outbound: Fetcher, resolveTxt: ResolveTxt, handle: string): Promise<string | null> {
  if (!isValidTld(handle)) return null
  const byDns = askDns(resolveTxt, handle)
  return (await byDns.catch(() => null)) ?? (await askHttps(outbound, handle)) ?? byDns
}

async function askDns(resolveTxt: ResolveTxt, handle: string): Promise<string | null> {
  const records = await resolveTxt(`_atproto.${handle}`).catch((cause) => {
    if (isNoSuchName(cause)) return []
    throw new Unavailable(`The DNS gave no answer for _atproto.${handle}`, { cause })
  })
  const claims = records.map((parts) => parts.join('')).filter((text) => text.startsWith('did='))
  const [did, rival] = new Set(claims.map((text) => text.slice('did='.length)))
  return did && !rival && isValidDid(did) ? did : null
}

async function askHttps(outbound: Fetcher, handle: string): Promise<string | null> {
  try {
    const response = await expectOk(handle, outbound.fetch(`https://${handle}/.well-known/atproto-did`, {}, LIMITS))
    const did = (await response.text().catch(rethrowClassified)).trim()
    return isValidDid(did) ? did : null
  } catch (error) {
    if (error instanceof Refusal || isNoSuchName(error)) return null
    throw error
  }
}

function isNoSuchName(error: unknown): boolean {
  if (!(error instanceof Error)) return false
  return ('code' in error && (error.code === 'ENOTFOUND' || error.code === 'ENODATA')) || isNoSuchName(error.cause)
}
