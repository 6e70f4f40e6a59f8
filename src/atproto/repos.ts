import { onAbort } from '../async/timeouts.ts'
import { Unavailable } from '../async/unavailable.ts'
import { AccountGone, excerpt, isXrpcError, RateLimited, XrpcRefusal } from './errors.ts'
import type { Identities } from './identity.ts'
import { getRecord, listRecords, type Query, type RepoRecord } from './records.ts'
import { repoStatus } from './services.ts'
import { expectOk, type Fetcher, PAGE_RECORDS, readJson, rethrowClassified, xrpcPath } from './xrpc.ts'

export interface Abortable {
  readonly signal?: AbortSignal
}

const TIMEOUT_MS = 20_000
const RECORD_BYTES = 1.25 * 1024 ** 2
const PAGE_BYTES = PAGE_RECORDS * RECORD_BYTES
const SLOWEST_BYTES_PER_MS = 200
const GONE = new Map([
  ['RepoNotFound', 'deleted'],
  ['RepoTakendown', 'takendown'],
  ['RepoSuspended', 'suspended'],
  ['RepoDeactivated', 'deactivated'],
])

/** Reads anyone's repository from the PDS that holds it, and follows an account that has moved. */
export class Repos {
  constructor(
    private readonly outbound: Fetcher,
    private readonly identities: Pick<Identities, 'resolve' | 'forget'>,
  ) {}

  /** The same connections and rate limits, with another way to find each account's PDS. */
  withIdentities(identities: Pick<Identities, 'resolve' | 'forget'>): Repos {
    return new Repos(this.outbound, identities)
  }

  /**
   * Throws `AccountGone` unless the account is active, and gives its latest revision if the PDS tells it. Ask this
   * before reading records: for an inactive account, some PDSes pass those calls on to a stale index.
   */
  status(did: string, { signal }: Abortable = {}): Promise<{ rev?: string }> {
    return this.#atPds(did, async (pds) => {
      try {
        const query = this.#queryAt(pds, RECORD_BYTES, signal)
        const { active, status, rev } = await query('com.atproto.sync.getRepoStatus', { did }, repoStatus)
        if (!active) throw new AccountGone(did, excerpt(status ?? 'inactive'))
        return { rev: rev ?? undefined }
      } catch (error) {
        if (!(error instanceof XrpcRefusal) || ![404, 501].includes(error.status) || GONE.has(error.error ?? '')) {
          throw error
        }
        // An XRPC error name means a PDS that lacks this method. Without one, the server is not a PDS, and its 404s
        // prove nothing.
        if (error.error) return {}
        throw new Unavailable(error.message, { cause: error })
      }
    })
  }

  getRecord(did: string, collection: string, rkey: string, { signal }: Abortable = {}): Promise<RepoRecord | null> {
    const list = this.#query(did, PAGE_BYTES, signal)
    return getRecord(this.#query(did, RECORD_BYTES, signal), did, collection, rkey, list)
  }

  listRecords(did: string, collection: string, { signal }: Abortable = {}): AsyncGenerator<RepoRecord> {
    return listRecords(this.#query(did, PAGE_BYTES, signal), did, collection)
  }

  /**
   * A blob's bytes, not yet verified. The overall time-out grows with `maxBytes`; the time-out for a stall does not.
   */
  async *getBlob(
    did: string,
    cid: string,
    { maxBytes, signal }: Abortable & { maxBytes: number },
  ): AsyncGenerator<Uint8Array> {
    // The room to spare is for the body of an error.
    const limits = { maxBytes: maxBytes + 4096, timeoutMs: TIMEOUT_MS + Math.ceil(maxBytes / SLOWEST_BYTES_PER_MS) }
    const path = xrpcPath('com.atproto.sync.getBlob', { did, cid })
    const download = new AbortController()
    const stall = (): void => download.abort(new Unavailable(`The PDS of ${did} stalled in sending a blob`))
    const init = { signal: download.signal, headers: { 'accept-encoding': 'identity' } }
    signal?.throwIfAborted()
    const stopListening = onAbort(signal, () => download.abort(signal?.reason))
    let timer = setTimeout(stall, TIMEOUT_MS)
    try {
      const { body } = await this.#atPds(did, (pds) =>
        expectOk(who(pds), this.outbound.fetch(pds + path, init, limits)),
      )
      for await (const chunk of body ?? []) {
        // A slow reader is not the PDS's fault.
        clearTimeout(timer)
        yield chunk
        timer = setTimeout(stall, TIMEOUT_MS)
      }
    } catch (error) {
      rethrowClassified(error)
    } finally {
      clearTimeout(timer)
      stopListening()
    }
  }

  #query(did: string, maxBytes: number, signal?: AbortSignal): Query {
    return (method, params, schema) =>
      this.#atPds(did, (pds) => this.#queryAt(pds, maxBytes, signal)(method, params, schema))
  }

  #queryAt(pds: string, maxBytes: number, signal?: AbortSignal): Query {
    return (method, params, schema) => {
      const limits = { maxBytes, timeoutMs: TIMEOUT_MS }
      return readJson(who(pds), this.outbound.fetch(pds + xrpcPath(method, params), { signal }, limits), schema)
    }
  }

  async #atPds<T>(did: string, call: (pds: string) => Promise<T>): Promise<T> {
    const pds = await this.#locate(did, false)
    try {
      return await call(pds).catch((error) => rethrowGone(did, error))
    } catch (error) {
      // The account may have moved: its old PDS then reports it as gone, or is down.
      if (error instanceof Unavailable && !(error instanceof RateLimited)) this.identities.forget(did)
      const now = error instanceof AccountGone ? await this.#locate(did, true) : pds
      if (now === pds) throw error
      return call(now).catch((again) => rethrowGone(did, again))
    }
  }

  async #locate(did: string, fresh: boolean): Promise<string> {
    const identity = await this.identities.resolve(did, { fresh })
    if (identity?.pds) return identity.pds
    // A remembered miss may be from before the account was made.
    if (!fresh) return this.#locate(did, true)
    throw new AccountGone(did, identity ? 'without a PDS' : 'deleted')
  }
}

const who = (pds: string): string => `The PDS at ${new URL(pds).host}`

function rethrowGone(did: string, error: unknown): never {
  const status = isXrpcError(error, ...GONE.keys()) && GONE.get(error.error ?? '')
  throw status ? new AccountGone(did, status) : error
}
