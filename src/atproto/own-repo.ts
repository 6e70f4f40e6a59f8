import { Readable } from 'node:stream'
import { z } from 'zod'
import { Refusal } from '../site/refusal.ts'
import type { Bytes } from './byte-streams.ts'
import { isXrpcError } from './errors.ts'
import { type BlobRef, blobRef } from './lexicon.ts'
import { getRecord, listRecords, type Query, type RepoRecord } from './records.ts'
import { createRetry, type Retry, type RetryOptions } from './retry.ts'
import type { Session } from './session.ts'
import { expectOk, readJson, xrpcPath } from './xrpc.ts'

const WHO = 'Your PDS'
const MAX_WRITES_IN_BATCH = 200
const uploaded = z.object({ blob: blobRef })
const described = z.object({ blobUploadLimit: z.number().optional() })

/** The signed-in account's repository. Calls are retried after temporary failures and rate limits. */
export class OwnRepo {
  readonly did: string
  readonly #retry: Retry

  constructor(
    private readonly session: Session,
    private readonly options: RetryOptions,
  ) {
    this.did = session.did
    this.#retry = createRetry(options, { hasSession: true })
  }

  getRecord(collection: string, rkey: string): Promise<RepoRecord | null> {
    // Retried as a whole, because some PDSes answer 500 for a missing record, and that needs no retry.
    return this.#retry(() => getRecord(this.#queryOnce, this.did, collection, rkey))
  }

  listRecords(collection: string): AsyncGenerator<RepoRecord> {
    return listRecords(this.#query, this.did, collection)
  }

  /**
   * `replaces` is the CID that the record must have now, or `null` if it must not exist. Otherwise this throws
   * `Conflict`.
   */
  async putRecord(collection: string, rkey: string, fields: object, replaces?: string | null): Promise<void> {
    const record = { ...fields, $type: collection }
    try {
      await this.#post('com.atproto.repo.putRecord', { collection, rkey, record, swapRecord: replaces })
    } catch (error) {
      if (!isXrpcError(error, 'InvalidSwap')) throw error
      // An earlier attempt may have succeeded although its response was lost.
      const now = await this.getRecord(collection, rkey)
      if (now && canonical(now.value) === canonical(record)) return
      throw new Refusal('Conflict', `The ${collection} record "${rkey}" was changed by someone else meanwhile`)
    }
  }

  /** A record that isn't there counts as deleted. */
  async deleteRecords(collection: string, rkeys: readonly string[]): Promise<void> {
    for (let start = 0; start < rkeys.length; start += MAX_WRITES_IN_BATCH) {
      const batch = rkeys.slice(start, start + MAX_WRITES_IN_BATCH)
      const writes = batch.map((rkey) => ({ $type: 'com.atproto.repo.applyWrites#delete', collection, rkey }))
      try {
        await expectOk(WHO, this.#send('com.atproto.repo.applyWrites', { writes }))
      } catch {
        // A batch fails whole if one of its records is gone.
        for (const rkey of batch) await this.#post('com.atproto.repo.deleteRecord', { collection, rkey })
      }
    }
  }

  /** `open` is called for each attempt. The reference is the PDS's own, whose type may not be the one sent. */
  async uploadBlob(open: () => Bytes, size: number): Promise<BlobRef> {
    const headers = { 'content-type': 'application/octet-stream', 'content-length': String(size) }
    const { blob } = await this.#retry(async () => {
      const source = Readable.from(open(), { objectMode: false })
      const body = Readable.toWeb(source) as ReadableStream
      const init = { method: 'POST', headers, body, duplex: 'half', signal: this.options.signal } as const
      try {
        return await readJson(WHO, this.session.fetchHandler(xrpcPath('com.atproto.repo.uploadBlob'), init), uploaded)
      } catch (error) {
        // To the connection, a file that can't be read looks like a fault of the network.
        throw source.errored && source.errored.name !== 'AbortError' ? source.errored : error
      } finally {
        source.destroy()
      }
    })
    return blob
  }

  /** The largest blob that the PDS takes, if it tells. */
  async blobLimit(): Promise<number | undefined> {
    return (await this.#query('com.atproto.server.describeServer', {}, described)).blobUploadLimit
  }

  readonly #query: Query = (method, params, schema) => this.#retry(() => this.#queryOnce(method, params, schema))

  readonly #queryOnce: Query = (method, params, schema) =>
    readJson(WHO, this.session.fetchHandler(xrpcPath(method, params), { signal: this.options.signal }), schema)

  async #post(method: string, input: object): Promise<void> {
    await this.#retry(async () => (await expectOk(WHO, this.#send(method, input))).body?.cancel())
  }

  #send(method: string, input: object): Promise<Response> {
    return this.session.fetchHandler(xrpcPath(method), {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ repo: this.did, ...input }),
      signal: this.options.signal,
    })
  }
}

/** JSON with sorted keys, since a PDS doesn't keep their order. */
function canonical(value: object): string {
  return JSON.stringify(value, (_key, item) =>
    item?.constructor === Object ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1))) : item,
  )
}
