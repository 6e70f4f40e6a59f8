import { z } from 'zod'
import { Unavailable } from '../async/unavailable.ts'
import { OutboundError } from '../net/errors.ts'
import { JsonError, readJsonStream } from '../net/json-reader.ts'
import type { Outbound } from '../net/outbound.ts'
import { Refusal } from '../site/refusal.ts'
import { excerpt, RateLimited, ServerFault, XrpcRefusal } from './errors.ts'

export type Fetcher = Pick<Outbound, 'fetch'>
export type Params = Record<string, string | number | undefined>

/** Small, since a site's record can be a megabyte. */
export const PAGE_RECORDS = 25
/** Such a record has about 50,000 values. */
const RECORD_LIMITS = { characters: 2 * 1024 ** 2, values: 100_000 }
const DEFAULT_RATE_LIMIT_MS = 60_000
const MAX_RETRY_AFTER_MS = 24 * 3_600_000
const MAX_ERROR_BYTES = 16 * 1024
const errorBody = z.object({ error: z.string().optional(), message: z.string().optional() })

export function xrpcPath(method: string, params: Params = {}): string {
  const query = new URLSearchParams()
  for (const [name, value] of Object.entries(params)) if (value !== undefined) query.set(name, String(value))
  return `/xrpc/${method}${query.size > 0 ? `?${query}` : ''}`
}

/** Gives a successful response, and throws `Unavailable` or a `Refusal` for all else. `who` begins the message. */
export async function expectOk(who: string, pending: Promise<Response>): Promise<Response> {
  const response = await pending.catch(rethrowClassified)
  if (response.ok) return response

  const { status, headers } = response
  const { error, message } = await readError(response)
  const detail = message ?? error
  const text = `${who} answered ${status}${detail ? `: ${excerpt(detail)}` : ''}`
  if (status === 429) throw new RateLimited(text, { retryAfterMs: rateLimitWait(headers) })
  if (status === 408 || (status >= 500 && status !== 501)) {
    throw new (status === 500 ? ServerFault : Unavailable)(text, { retryAfterMs: retryAfter(headers) })
  }
  throw new XrpcRefusal(status, error, text)
}

export async function readJson<T>(who: string, pending: Promise<Response>, schema: z.ZodType<T>): Promise<T> {
  const { body } = await expectOk(who, pending)
  const value = await parseAnswer(body ?? []).catch((error) =>
    error instanceof JsonError ? undefined : rethrowClassified(error),
  )
  // Most often a maintenance page, or a proxy's. `validate` stops at the first fault, where parsing would list them all.
  if (!z.validate(schema, value)) throw new Unavailable(`${who} sent an answer that is not the expected JSON`)
  return schema.parse(value)
}

/** Only a page of records may be larger than one record. */
async function parseAnswer(body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<unknown> {
  const records: unknown[] = []
  const each = (record: unknown): void => {
    if (records.push(record) > PAGE_RECORDS) throw new JsonError('has more records than were asked for')
  }
  const value = await readJsonStream(body, RECORD_LIMITS, { field: 'records', each })
  return records.length > 0 ? { ...(value as object), records } : value
}

/**
 * Rethrows a failed connection as a `Refusal` if it is permanent, else as `Unavailable`. Other errors pass unchanged.
 */
export function rethrowClassified(error: unknown): never {
  if (!(error instanceof OutboundError)) throw error
  if (error.code === 'Blocked' || error.code === 'InvalidUrl' || error.code === 'TooLarge') {
    throw new Refusal('InvalidRequest', error.message, { cause: error })
  }
  throw new Unavailable(error.message, { cause: error })
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

async function readError({ body }: Response): Promise<z.infer<typeof errorBody>> {
  let bytes = Buffer.alloc(0)
  try {
    for await (const chunk of body ?? []) {
      bytes = Buffer.concat([bytes, chunk])
      if (bytes.length > MAX_ERROR_BYTES) break
    }
  } catch {
    // The status says enough.
  }
  return errorBody.safeParse(parseJson(bytes.toString())).data ?? {}
}

function retryAfter(headers: Headers): number | undefined {
  const value = headers.get('retry-after') ?? ''
  return boundedWait(/^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now())
}

function rateLimitWait(headers: Headers): number {
  const reset = Number(headers.get('ratelimit-reset') ?? Number.NaN)
  // A PDS gives epoch seconds, and a proxy that follows the IETF draft gives seconds from now.
  const untilReset = reset > 1e9 ? reset * 1000 - Date.now() : reset * 1000
  return retryAfter(headers) ?? boundedWait(untilReset) ?? DEFAULT_RATE_LIMIT_MS
}

function boundedWait(ms: number): number | undefined {
  return Number.isNaN(ms) ? undefined : Math.min(Math.max(ms, 1000), MAX_RETRY_AFTER_MS)
}
