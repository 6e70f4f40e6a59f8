import { createHash } from 'node:crypto'
import { z } from 'zod'
import { Refusal } from '../site/refusal.ts'
import { isXrpcError, ServerFault, XrpcRefusal } from './errors.ts'
import { PAGE_RECORDS, type Params } from './xrpc.ts'

export interface RepoRecord {
  readonly uri: string
  readonly rkey: string
  readonly cid: string
  readonly value: Record<string, unknown>
}

/** Makes one XRPC query of the PDS that holds a repository. */
export type Query = <T>(method: string, params: Params, schema: z.ZodType<T>) => Promise<T>

const MAX_PAGES = 2000
const MAX_SEARCHED_RECORDS = 1000
const found = z.object({ uri: z.string(), cid: z.string().max(128).optional(), value: z.looseObject({}) })
const page = z.object({ records: z.array(found), cursor: z.string().nullish() })

export const recordUri = (did: string, collection: string, rkey: string): string => `at://${did}/${collection}/${rkey}`

/** `list` is for pages of records, which may be larger than `query` allows. */
export async function getRecord(
  query: Query,
  repo: string,
  collection: string,
  rkey: string,
  list = query,
): Promise<RepoRecord | null> {
  try {
    const record = await query('com.atproto.repo.getRecord', { repo, collection, rkey }, found)
    return { uri: recordUri(repo, collection, rkey), rkey, cid: cidOf(record), value: record.value }
  } catch (error) {
    if (isXrpcError(error, 'RecordNotFound') || (error instanceof XrpcRefusal && error.status === 404)) return null
    if (!(error instanceof ServerFault)) throw error
    // Cocoon answers 500 for a missing record. Confirm it by listing, since the settings may hold a password.
    let searched = 0
    for await (const record of listRecords(list, repo, collection)) {
      if (record.rkey === rkey) return record
      if (++searched > MAX_SEARCHED_RECORDS) throw error
    }
    return null
  }
}

export async function* listRecords(query: Query, repo: string, collection: string): AsyncGenerator<RepoRecord> {
  let cursor: string | undefined
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const next = await query('com.atproto.repo.listRecords', { repo, collection, limit: PAGE_RECORDS, cursor }, page)
    for (const record of next.records) {
      const rkey = record.uri.slice(record.uri.lastIndexOf('/') + 1)
      yield { uri: recordUri(repo, collection, rkey), rkey, cid: cidOf(record), value: record.value }
    }
    if (!next.cursor || next.cursor === cursor || next.records.length === 0) return
    cursor = next.cursor
  }
  throw new Refusal('QuotaExceeded', `The list of ${collection} records of ${repo} goes on past ${MAX_PAGES} pages`)
}

/** A PDS may leave the CID out. A hash of the record then serves to detect changes. */
function cidOf({ cid, value }: z.infer<typeof found>): string {
  return cid ?? createHash('sha256').update(JSON.stringify(value)).digest('hex')
}
