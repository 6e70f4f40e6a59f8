import type { Encoding } from '../../site/files.ts'
import type { Headers } from '../../site/visit.ts'
import type { ReadOptions } from '../../storage/types.ts'
import type { Body, Bytes, Tier } from '../hosting.ts'
import { acceptedEncodings } from './encoding.ts'
import type { Exchange } from './exchange.ts'
import { Head } from './head.ts'
import { failedPrecondition, isSameFile } from './preconditions.ts'
import { parseRange } from './range.ts'

/** A file in one encoding. */
export interface Form {
  /** In quotes. It always identifies exactly these bytes. */
  readonly etag: string
  /** Undefined where the bytes are made as they are sent. */
  readonly size: number | undefined
  /** The bytes, if they are in memory. */
  peek(): Bytes | undefined
  /** Where a read would be answered from. */
  tier(): Tier
  read(options: ReadOptions): Promise<Body>
}

export interface Forms extends Partial<Record<Encoding, Form>> {
  readonly identity: Form
}

/** A form, with the heads that it has been sent under. */
interface Prepared {
  readonly form: Form
  readonly etag: string
  readonly encoding: Encoding | undefined
  /** For the tier that answered last. */
  head: Head | undefined
  tier: Tier | undefined
  unchanged: Head | undefined
}

/** The memory that a head and its form take, not counting the head's text. */
const HEAD_BYTES = 200
const DESCRIBES_BODY = /^(content-(type|length|encoding)|accept-ranges|last-modified)$/

const prepare = (form: Form, encoding?: Encoding): Prepared => ({
  form,
  etag: form.etag,
  encoding,
  head: undefined,
  tier: undefined,
  unchanged: undefined,
})

const only = (headers: Headers, keeps: (name: string) => boolean): Headers =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => keeps(name)))

const sharedWithErrors = (headers: Headers): Headers =>
  only(headers, (name) => name === 'vary' || name.startsWith('access-control-'))

/**
 * A chosen file, ready for any number of requests. It handles encodings, validators and ranges. Response heads are
 * built once, so that a hit in memory only has to write.
 */
export class FileAnswer {
  /** About how many bytes its headers and heads take. */
  size = 0
  /** Called with each change in `size`. */
  onGrowth: ((bytes: number) => void) | undefined
  #identity: Prepared | undefined
  #br: Prepared | undefined
  #gzip: Prepared | undefined

  constructor(
    private readonly status: number,
    private readonly headers: Headers,
    private readonly forms: Forms,
    private readonly compressible: boolean,
    /** In whole seconds, as milliseconds. */
    private readonly modifiedAt = Number.NaN,
  ) {
    for (const name in headers) this.size += String(headers[name]).length
  }

  /** Returns nothing if the answer was written at once. */
  send(exchange: Exchange): Promise<void> | undefined {
    const { method, headers } = exchange.request
    // Validators and ranges apply to the requested resource, not to an error page.
    const isResource = this.status === 200
    const range = isResource && method === 'GET' && headers.range && this.#hasRanges ? headers.range : undefined
    const prepared = this.#choose(range === undefined ? headers['accept-encoding'] : undefined)
    const failed = isResource ? failedPrecondition(headers, prepared.etag, this.modifiedAt) : undefined
    if (failed === 304) return void exchange.send(prepared.unchanged ?? this.#prepareUnchanged(prepared))
    if (failed === 412) return void exchange.sendError(412, undefined, sharedWithErrors(this.#headersOf(prepared)))
    if (range !== undefined) return this.#sendRange(exchange, prepared, range)

    const bytes = prepared.form.peek()
    if (bytes === undefined) return sendBody(exchange, this.status, this.#headersOf(prepared), prepared.form)
    if (prepared.head === undefined || prepared.tier !== bytes.tier) {
      prepared.head = this.#keep(new Head(this.status, withTier(this.#headersOf(prepared), bytes.tier)), prepared.head)
      prepared.tier = bytes.tier
    }
    exchange.tier = bytes.tier
    return void exchange.send(prepared.head, bytes.body)
  }

  /** Ranges refer to the uncompressed form, so its size must be known. */
  get #hasRanges(): boolean {
    return this.forms.identity.size !== undefined
  }

  #choose(acceptEncoding: string | undefined): Prepared {
    if (acceptEncoding !== undefined) {
      for (const encoding of acceptedEncodings(acceptEncoding)) {
        if (encoding === 'br') this.#br ??= this.#encoded('br')
        else this.#gzip ??= this.#encoded('gzip')
        const prepared = encoding === 'br' ? this.#br : this.#gzip
        if (prepared) return prepared
      }
    }
    this.#identity ??= prepare(this.forms.identity)
    return this.#identity
  }

  #encoded(encoding: Encoding): Prepared | undefined {
    const form = this.forms[encoding]
    return form && prepare(form, encoding)
  }

  #prepareUnchanged(prepared: Prepared): Head {
    const headers = only(this.#headersOf(prepared), (name) => !DESCRIBES_BODY.test(name))
    prepared.unchanged = this.#keep(new Head(304, headers))
    return prepared.unchanged
  }

  #keep(head: Head, replaced?: Head): Head {
    const growth = head.size + (replaced ? -replaced.size : HEAD_BYTES)
    this.size += growth
    this.onGrowth?.(growth)
    return head
  }

  /** Returns a new object, which the caller may change. */
  #headersOf({ form, etag, encoding }: Prepared): Headers {
    const headers = Object.assign({}, this.headers)
    const vary = String(headers.vary ?? '')
    if (this.compressible && !/accept-encoding|\*/i.test(vary)) {
      headers.vary = vary ? `${vary}, Accept-Encoding` : 'Accept-Encoding'
    }
    if (this.status === 200) headers.etag = etag
    // Deploys within one second are dated a second apart, but this header must not be in the future.
    if (this.status === 200 && this.modifiedAt)
      headers['last-modified'] ??= new Date(Math.min(this.modifiedAt, Date.now())).toUTCString()
    if (this.status === 200 && this.#hasRanges) headers['accept-ranges'] = 'bytes'
    if (encoding) headers['content-encoding'] = encoding
    if (form.size !== undefined) headers['content-length'] = String(form.size)
    return headers
  }

  async #sendRange(exchange: Exchange, prepared: Prepared, header: string): Promise<void> {
    const { form } = prepared
    const headers = this.#headersOf(prepared)
    const isSame = isSameFile(exchange.request.headers, prepared.etag, this.modifiedAt)
    const range = isSame && form.size !== undefined ? parseRange(header, form.size) : undefined
    if (range === undefined) return sendBody(exchange, 200, headers, form)
    if (range === 'unsatisfiable') {
      return exchange.sendError(416, undefined, {
        ...sharedWithErrors(headers),
        'content-range': `bytes */${form.size}`,
      })
    }
    headers['content-range'] = `bytes ${range.start}-${range.end}/${form.size}`
    headers['content-length'] = String(range.end - range.start + 1)
    return sendBody(exchange, 206, headers, form, range)
  }
}

function withTier(headers: Headers, tier: Tier): Headers {
  headers['x-cache-tier'] = tier
  return headers
}

async function sendBody(
  exchange: Exchange,
  status: number,
  headers: Headers,
  form: Form,
  range?: ReadOptions['range'],
): Promise<void> {
  const { tier, body } = exchange.wantsBody
    ? await form.read({ range, signal: exchange.signal() })
    : { tier: form.tier(), body: undefined }
  exchange.tier = tier
  if (body === undefined || Buffer.isBuffer(body)) exchange.send(new Head(status, withTier(headers, tier)), body)
  else await exchange.stream(status, withTier(headers, tier), body, Number(headers['content-length'] ?? 0))
}
