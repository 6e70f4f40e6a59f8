import { type DidDocument, didDocument, getHandle, getKey, getPds } from '@atproto/identity'
import { isValidDid, isValidHandle } from '@atproto/syntax'
import { z } from 'zod'
import { Unavailable } from '../async/unavailable.ts'
import { lookupFailure, XrpcRefusal } from './errors.ts'
import { askDomain, askResolver, type ResolveTxt, systemTxt } from './handle-lookup.ts'
import { LookupCache } from './lookup-cache.ts'
import { type Fetcher, readJson } from './xrpc.ts'

/** What a DID's document says. */
export interface Identity {
  readonly did: string
  /** Anyone can claim any handle: show only what `confirmedHandle` gives. */
  readonly claimedHandle: string | undefined
  /** The origin of its PDS. */
  readonly pds: string | undefined
  /** The `#atproto` key, as a `did:key`. */
  readonly signingKey: string | undefined
}

interface IdentitiesOptions {
  readonly outbound: Fetcher
  readonly plcUrl?: string
  /** A service that answers `resolveHandle`. Without one, a handle's own DNS and HTTPS are asked. */
  readonly handleResolverUrl?: string
  readonly resolveTxt?: ResolveTxt
}

interface Freshness {
  /** Ask again, whatever is remembered. */
  readonly fresh?: boolean
}

const PUBLIC_PLC = 'https://plc.directory'
const LIMITS = { timeoutMs: 10_000, maxBytes: 64 * 1024 }
const PLC_DID = /^did:plc:[a-z2-7]{24}$/
// AT Protocol allows a did:web no path, and a port on localhost only.
const WEB_DID = /^did:web:(?:([a-z\d-]+(?:\.[a-z\d-]+)+)|localhost(?:%3A(\d{1,5}))?)$/i

/** Resolves DIDs and handles. `null` means that there is no such identity; `Unavailable`, that it can't be known now. */
export class Identities {
  readonly #documents: LookupCache<Identity>
  readonly #handles: LookupCache<string>

  constructor({ outbound, plcUrl = PUBLIC_PLC, handleResolverUrl, resolveTxt = systemTxt }: IdentitiesOptions) {
    this.#documents = new LookupCache((did) => fetchIdentity(outbound, plcUrl, did))
    this.#handles = new LookupCache((handle) =>
      handleResolverUrl ? askResolver(outbound, handleResolverUrl, handle) : askDomain(outbound, resolveTxt, handle),
    )
  }

  /** Takes a DID, or a handle, which counts only if the document of its DID confirms it. */
  async resolve(identifier: string, { fresh }: Freshness = {}): Promise<Identity | null> {
    if (identifier.startsWith('did:')) return isValidDid(identifier) ? this.#documents.get(identifier, fresh) : null
    const handle = identifier.toLowerCase()
    const did = isValidHandle(handle) && (await this.#handles.get(handle, fresh))
    const identity = did ? await this.#documents.get(did, fresh) : null
    return identity?.claimedHandle === handle ? identity : null
  }

  /** The handle that a DID claims, if that handle points back to it. */
  async confirmedHandle(did: string, { fresh }: Freshness = {}): Promise<string | null> {
    const handle = (await this.resolve(did, { fresh }))?.claimedHandle
    return handle && (await this.#handles.get(handle, fresh)) === did ? handle : null
  }

  /** Drops this DID or handle from the cache. */
  forget(identifier: string): void {
    this.#documents.forget(identifier)
    this.#handles.forget(identifier.toLowerCase())
  }
}

function documentUrl(plcUrl: string, did: string): string | undefined {
  if (PLC_DID.test(did)) return `${plcUrl.replace(/\/$/, '')}/${did}`
  const web = WEB_DID.exec(did)
  if (!web) return undefined
  const [, host, port = 80] = web
  return `${host ? `https://${host}` : `http://localhost:${port}`}/.well-known/did.json`
}

async function fetchIdentity(outbound: Fetcher, plcUrl: string, did: string): Promise<Identity | null> {
  const url = documentUrl(plcUrl, did)
  if (!url) return null
  try {
    const pending = outbound.fetch(url, { redirect: 'error' }, LIMITS)
    const document = didDocument.safeParse(await readJson('The host of its document', pending, z.looseObject({}))).data
    if (document?.id !== did) throw new Unavailable("Its document is malformed, or is another DID's")
    return toIdentity(document)
  } catch (error) {
    if (error instanceof XrpcRefusal && [404, 410].includes(error.status)) return null
    throw lookupFailure(did, error)
  }
}

function toIdentity(document: DidDocument): Identity {
  const handle = getHandle(document)?.toLowerCase()
  const pds = getPds(document)
  return {
    did: document.id,
    claimedHandle: handle && isValidHandle(handle) ? handle : undefined,
    pds: pds && new URL(pds).origin,
    signingKey: readKey(document),
  }
}

/** A site can be read without the key, so one of an unknown kind fails only what needs it. */
function readKey(document: DidDocument): string | undefined {
  try {
    return getKey(document)
  } catch {
    return undefined
  }
}
