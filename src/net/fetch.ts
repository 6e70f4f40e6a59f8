import type { IncomingMessage } from 'node:http'
import { addAbortSignal, pipeline, Readable, type Transform } from 'node:stream'
import { createBrotliDecompress, createGunzip, createInflate } from 'node:zlib'
import { onAbort } from '../async/timeouts.ts'
import { OutboundError, outboundError } from './errors.ts'
import type { Call } from './exchange.ts'

export interface FetchLimits {
  /** For the whole call: every redirect, and the body to its end. */
  readonly timeoutMs?: number
  /** For the body, once decoded. */
  readonly maxBytes?: number
}

type Send = (url: URL, call: Call) => Promise<IncomingMessage>
interface Hop {
  url: URL
  method: string
  headers: Headers
  body: Call['body']
}

const DEFAULT_TIMEOUT_MS = 30_000
const DEFAULT_MAX_BYTES = 16 * 1024 ** 2
const MAX_REDIRECTS = 5
const READ_AHEAD_BYTES = 256 * 1024
const REDIRECTS = new Set([301, 302, 303, 307, 308])
const NO_BODY_STATUSES = new Set([204, 205, 304])
const CREDENTIALS = ['authorization', 'proxy-authorization', 'cookie', 'dpop']
const BODY_HEADERS = ['content-length', 'content-type', 'content-encoding', 'content-language', 'content-location']
const DEFAULT_HEADERS = { accept: '*/*', 'accept-encoding': 'gzip, br', 'user-agent': 'fenlight' }
const DECODERS = new Map<string, () => Transform>([
  ['gzip', createGunzip],
  ['x-gzip', createGunzip],
  ['deflate', createInflate],
  ['br', createBrotliDecompress],
])

/** Fetch, with each hop made by `send`. */
export async function fetchThrough(
  send: Send,
  input: string | URL | Request,
  init: RequestInit = {},
  { timeoutMs = DEFAULT_TIMEOUT_MS, maxBytes = DEFAULT_MAX_BYTES }: FetchLimits = {},
): Promise<Response> {
  const request = toRequest(input, init)
  const url = new URL(request.url)
  const { signal, finish } = deadline(request, timeoutMs)
  try {
    signal.throwIfAborted()
    const body = request.body ? await readAhead(addAbortSignal(signal, Readable.fromWeb(request.body))) : undefined
    let hop: Hop = { url, method: request.method, headers: new Headers(request.headers), body }
    for (let redirects = 0; ; redirects++) {
      const headers = { ...DEFAULT_HEADERS, ...Object.fromEntries(hop.headers), host: hop.url.host }
      const answer = await send(hop.url, { method: hop.method, headers, body: hop.body, signal })
      if (request.redirect === 'manual' || !REDIRECTS.has(answer.statusCode ?? 0) || !answer.headers.location) {
        const content = contentOf(answer, hop, { maxBytes, signal, finish })
        return toResponse(answer, content, { url: hop.url.href, redirected: redirects > 0 })
      }
      answer.destroy()
      if (request.redirect === 'error') throw badRedirect(hop, 'where none is allowed')
      if (redirects === MAX_REDIRECTS) throw badRedirect(hop, `after ${MAX_REDIRECTS} others`)
      hop = nextHop(hop, answer)
    }
  } catch (error) {
    finish()
    throw signal.aborted ? signal.reason : outboundError(url, error)
  }
}

function toRequest(input: string | URL | Request, init: RequestInit): Request {
  if (typeof input === 'string' || input instanceof URL) {
    // Checked here because the constructor's own errors repeat the URL, secrets and all.
    if (!URL.canParse(String(input))) throw new OutboundError('InvalidUrl', 'The address to fetch is not a URL')
    const { username, password, host } = new URL(input)
    if (username || password) throw new OutboundError('InvalidUrl', `A URL for ${host} must not hold credentials`)
  }
  return new Request(input, { ...init, duplex: 'half' })
}

/** A signal for the caller's abort and the time limit. It holds `request`, whose signal is only weakly linked. */
function deadline(request: Request, timeoutMs: number): { signal: AbortSignal; finish: () => void } {
  const controller = new AbortController()
  const timer = setTimeout(() => {
    controller.abort(new OutboundError('Timeout', `${new URL(request.url).host} took more than ${timeoutMs} ms`))
  }, timeoutMs).unref()
  const stopListening = onAbort(request.signal, () => controller.abort(request.signal.reason))
  const finish = (): void => {
    clearTimeout(timer)
    stopListening()
  }
  return { signal: controller.signal, finish }
}

/** A short body is read whole, so that it goes with a length and can be sent again after a redirect. */
async function readAhead(body: Readable): Promise<Buffer | Readable> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of body.iterator({ destroyOnReturn: false })) {
    chunks.push(chunk)
    if (size > READ_AHEAD_BYTES) {
      body.unshift(Buffer.concat(chunks))
      return body
    }
    size += chunk.length
  }
  return Buffer.concat(chunks)
}

function nextHop(hop: Hop, { statusCode, headers: { location = '' } }: IncomingMessage): Hop {
  if (!URL.canParse(location, hop.url.href)) throw badRedirect(hop, 'to something that is not a URL')
  const url = new URL(location, hop.url)
  if (url.username || url.password) throw badRedirect(hop, 'to a URL with credentials')
  const headers = new Headers(hop.headers)
  if (url.origin !== hop.url.origin) for (const name of CREDENTIALS) headers.delete(name)

  const becomesGet = statusCode === 303 ? hop.method !== 'HEAD' : hop.method === 'POST' && Number(statusCode) < 303
  if (becomesGet) {
    for (const name of BODY_HEADERS) headers.delete(name)
    return { url, method: 'GET', headers, body: undefined }
  }
  if (hop.body instanceof Readable) throw badRedirect(hop, "for a streamed body, which can't be sent again")
  return { ...hop, url, headers }
}

function badRedirect(hop: Hop, problem: string): OutboundError {
  return new OutboundError('BadResponse', `${hop.url.host} answered with a redirect ${problem}`)
}

function contentOf(
  answer: IncomingMessage,
  { url, method }: Hop,
  { maxBytes, signal, finish }: { maxBytes: number; signal: AbortSignal; finish: () => void },
): ReadableStream<Uint8Array> | null {
  if (method === 'HEAD' || NO_BODY_STATUSES.has(answer.statusCode ?? 0)) {
    answer.once('close', finish).resume()
    return null
  }
  const decoder = DECODERS.get(answer.headers['content-encoding']?.toLowerCase() ?? '')
  const tooLarge = (): Error => new OutboundError('TooLarge', `${url.host} sent more than ${maxBytes} bytes`)
  if (!decoder && Number(answer.headers['content-length']) > maxBytes) {
    answer.destroy()
    throw tooLarge()
  }

  // A failure reaches the reader through the iterator.
  const decoded: Readable = decoder ? pipeline(answer, decoder(), () => {}) : answer
  const chunks: AsyncIterator<Buffer> = decoded.once('close', finish)[Symbol.asyncIterator]()
  let size = 0
  return new ReadableStream({
    async pull(controller): Promise<void> {
      try {
        const next = await chunks.next()
        if (next.done) return controller.close()
        size += next.value.length
        if (size > maxBytes) throw tooLarge()
        controller.enqueue(next.value)
      } catch (error) {
        decoded.destroy()
        throw signal.aborted ? signal.reason : outboundError(url, error)
      }
    },
    cancel: () => void decoded.destroy(),
  })
}

function toResponse(
  answer: IncomingMessage,
  content: ReadableStream<Uint8Array> | null,
  { url, redirected }: Pick<Response, 'url' | 'redirected'>,
): Response {
  const headers = new Headers()
  for (const [name, values = []] of Object.entries(answer.headersDistinct)) {
    for (const value of values) headers.append(name, value)
  }
  const response = new Response(content, { status: answer.statusCode, statusText: answer.statusMessage, headers })
  return Object.defineProperties(response, { url: { value: url }, redirected: { value: redirected } })
}
