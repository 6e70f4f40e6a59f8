import type { Encoding } from '../catalog/blob-keys.ts'
import type { ReadOptions } from '../storage/types.ts'
import { acceptedEncodings } from './encoding.ts'
import { type Exchange, type HeaderList, type Headers, listOf } from './exchange.ts'
import type { Body, Tier } from './hosting.ts'
import { parseRange } from './range.ts'

/** A file in one encoding. */
export interface Form {
  /** In quotes. It stands for these very bytes, for ever. */
  readonly etag: string
  /** Undefined where the bytes are made as they are sent. */
  readonly size: number | undefined
  /** The bytes if they are in memory. */
  peek(): Buffer | undefined
  /** Where a read would be answered from. */
  tier(): Tier
  read(options: ReadOptions): Promise<Body>
}

export interface Forms extends Partial<Record<Encoding, Form>> {
  readonly identity: Form
}

interface Prepared {
  readonly form: Form
  readonly headers: Headers
  hot?: HeaderList
  unchanged?: HeaderList
}

const etagMatches = (header: string, etag: string): boolean => header.includes(etag) || header === '*'

function withVary(headers: Headers): Headers {
  const vary = String(headers.vary ?? '')
  return /accept-encoding|\*/i.test(vary)
    ? headers
    : { ...headers, vary: vary ? `${vary}, Accept-Encoding` : 'Accept-Encoding' }
}

/**
 * A file that has been chosen, ready for any number of requests. It does what is left to HTTP: encodings, validators
 * and ranges. Header lists are built once, so that a hit in memory only writes.
 */
export class FileAnswer {
  readonly #headers: Headers
  readonly #prepared: Partial<Record<Encoding | 'identity', Prepared>> = {}

  constructor(
    private readonly status: number,
    headers: Headers,
    private readonly forms: Forms,
    compressible: boolean,
  ) {
    this.#headers = compressible ? withVary(headers) : headers
  }

  /** Returns nothing if the answer was written at once. */
  send(exchange: Exchange): Promise<void> | undefined {
    const { method, headers } = exchange.request
    // Validators and ranges speak of the resource asked for, which an error page is not.
    const isResource = this.status === 200
    const range = isResource && method === 'GET' ? headers.range : undefined
    const prepared = this.#choose(range === undefined ? headers['accept-encoding'] : undefined)
    const known = headers['if-none-match']
    if (isResource && known !== undefined && etagMatches(known, prepared.form.etag)) {
      prepared.unchanged ??= listOf(withoutContent(prepared.headers))
      exchange.send(304, prepared.unchanged)
      return undefined
    }
    if (range !== undefined) return this.#sendRange(exchange, prepared, range)

    const bytes = prepared.form.peek()
    if (bytes === undefined) return sendBody(exchange, this.status, prepared.headers, prepared.form)
    prepared.hot ??= listOf({ ...prepared.headers, 'x-cache-tier': 'hot' })
    exchange.tier = 'hot'
    exchange.send(this.status, prepared.hot, bytes)
    return undefined
  }

  #choose(acceptEncoding: string | undefined): Prepared {
    if (acceptEncoding !== undefined) {
      for (const encoding of acceptedEncodings(acceptEncoding)) {
        const form = this.forms[encoding]
        if (form) return this.#prepared[encoding] ?? this.#prepare(encoding, form)
      }
    }
    return this.#prepared.identity ?? this.#prepare('identity', this.forms.identity)
  }

  #prepare(encoding: Encoding | 'identity', form: Form): Prepared {
    const headers = { ...this.#headers }
    if (this.status === 200) headers.etag = form.etag
    if (this.status === 200 && form.size !== undefined) headers['accept-ranges'] = 'bytes'
    if (encoding !== 'identity') headers['content-encoding'] = encoding
    if (form.size !== undefined) headers['content-length'] = String(form.size)
    this.#prepared[encoding] = { form, headers }
    return this.#prepared[encoding]
  }

  async #sendRange(exchange: Exchange, { form, headers }: Prepared, header: string): Promise<void> {
    const condition = exchange.request.headers['if-range'] ?? form.etag
    const range = condition === form.etag && form.size !== undefined ? parseRange(header, form.size) : undefined
    if (range === undefined) return sendBody(exchange, 200, headers, form)
    if (range === 'unsatisfiable') {
      const shared = Object.entries(headers).filter(([name]) => name === 'vary' || name.startsWith('access-control-'))
      return exchange.sendError(416, undefined, {
        ...Object.fromEntries(shared),
        'content-range': `bytes */${form.size}`,
      })
    }
    const part = {
      'content-range': `bytes ${range.start}-${range.end}/${form.size}`,
      'content-length': String(range.end - range.start + 1),
    }
    return sendBody(exchange, 206, { ...headers, ...part }, form, range)
  }
}

function withoutContent(headers: Headers): Headers {
  const describesBody = /^(content-(type|length|encoding)|accept-ranges)$/
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !describesBody.test(name)))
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
  const list = listOf(headers)
  list.push('x-cache-tier', tier)
  if (body === undefined || Buffer.isBuffer(body)) exchange.send(status, list, body)
  else await exchange.stream(status, list, body, Number(headers['content-length'] ?? 0))
}
