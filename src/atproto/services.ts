// Queries to a relay or a PDS that is given by its `http(s):` or `ws(s):` address, not found through a DID.

import { isValidDid } from '@atproto/syntax'
import { z } from 'zod'
import { excerpt, XrpcRefusal } from './errors.ts'
import type { Query } from './records.ts'
import { type Fetcher, readJson, xrpcPath } from './xrpc.ts'

export const repoStatus = z.object({ active: z.boolean(), status: z.string().nullish(), rev: z.string().nullish() })
const pdsDescription = z.object({ did: z.string().nullish(), availableUserDomains: z.array(z.string()).nullish() })
const repoPage = z.object({ repos: z.array(z.object({ did: z.string() })), cursor: z.string().nullish() })

function queryOf(outbound: Fetcher, service: string, signal?: AbortSignal): Query {
  return (method, params, schema) => {
    const url = new URL(xrpcPath(method, params), service.replace(/^ws/, 'http'))
    return readJson(url.host, outbound.fetch(url, { signal }), schema)
  }
}

/** A relay has no accounts of its own, and so no `describeServer`. */
export async function isPds(outbound: Fetcher, service: string, signal: AbortSignal): Promise<boolean> {
  try {
    const described = await queryOf(outbound, service, signal)('com.atproto.server.describeServer', {}, pdsDescription)
    return Boolean(described.did ?? described.availableUserDomains)
  } catch (error) {
    if (error instanceof XrpcRefusal) return false
    throw error
  }
}

/** `active`, or why the account is not. */
export async function statusAt(outbound: Fetcher, service: string, did: string, signal: AbortSignal): Promise<string> {
  const query = queryOf(outbound, service, signal)
  const { active, status } = await query('com.atproto.sync.getRepoStatus', { did }, repoStatus)
  return active ? 'active' : excerpt(status || 'inactive')
}

/**
 * One page of the DIDs that hold records of a collection. A service without `listReposByCollection` refuses;
 * `listRepos`, without a `collection`, then gives every DID that it has.
 */
export async function listRepos(
  outbound: Fetcher,
  service: string,
  { collection, cursor, signal }: { collection?: string; cursor?: string; signal?: AbortSignal },
): Promise<{ dids: string[]; cursor: string | undefined }> {
  const method = collection ? 'com.atproto.sync.listReposByCollection' : 'com.atproto.sync.listRepos'
  const page = await queryOf(outbound, service, signal)(method, { collection, cursor, limit: 1000 }, repoPage)
  return {
    dids: page.repos.map(({ did }) => did).filter((did) => isValidDid(did)),
    cursor: page.cursor && page.cursor !== cursor ? page.cursor : undefined,
  }
}
