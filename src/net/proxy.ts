import type { IncomingMessage } from 'node:http'
import { pipeline, type Readable, Transform } from 'node:stream'
import { onAbort } from '../async/timeouts.ts'
import { OutboundError } from './errors.ts'
import type { Outbound } from './outbound.ts'
import { type HeaderMap, hopsOf, upstreamHeaders, type Visitor, visitorHeaders } from './proxy-headers.ts'
import { hasBody, isWebSocket } from './upgrade.ts'

/** A request could not be proxied. The message may be shown to the visitor. */
export class ProxyError extends Error {
  override readonly name = 'ProxyError'

  constructor(
    readonly status: 502 | 503 | 504 | 508,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options)
  }
}

interface ProxyLimits {
  /** From the last byte sent upstream to the answer's headers. */
  readonly firstByteMs: number
  /** How long an answer's body may stand still, whichever side holds it up. */
  readonly idleMs: number
  /** Requests in flight for one site. */
  readonly perSite: number
  /** Requests in flight for all sites. */
  readonly total: number
}

interface ProxyRequest extends Visitor {
  /** Any key that tells the site from others. */
  readonly site: string
  readonly url: string
  /** Its body must be unread. It is never destroyed, so that a failure can still be answered. */
  readonly request: IncomingMessage
  /** Aborts when the visitor leaves. */
  readonly signal: AbortSignal
}

interface ProxyAnswer {
  readonly status: number
  readonly headers: HeaderMap
  /** As the upstream encoded it, or after a 101 its raw bytes. The request is in flight until this has closed. */
  readonly body: Readable
}

/** A site may proxy to another that proxies in turn, but not for ever. */
const MAX_HOPS = 4
const SWITCHED = { connection: 'upgrade', upgrade: 'websocket' }

/** Carries out proxy rules, streaming both ways. */
export class Proxier {
  readonly #outbound: Pick<Outbound, 'send'>
  readonly #limits: ProxyLimits
  readonly #bySite = new Map<string, number>()
  #inFlight = 0

  constructor(
    outbound: Pick<Outbound, 'send'>,
    { firstByteMs = 26_000, idleMs = 60_000, perSite = 128, total = 1024 }: Partial<ProxyLimits> = {},
  ) {
    this.#outbound = outbound
    this.#limits = { firstByteMs, idleMs, perSite, total }
  }

  /** Resolves at the upstream's headers. Throws only `ProxyError`. */
  async forward(proxied: ProxyRequest): Promise<ProxyAnswer> {
    const { request, site } = proxied
    if (hopsOf(request.headers) >= MAX_HOPS)
      throw new ProxyError(508, 'The proxy rule for this address leads in a loop.')
    this.#takeSlot(site)
    const watchdog = new Watchdog(proxied.signal, this.#limits.firstByteMs)
    const upload = hasBody(request) ? request.pipe(watchdog.tap()) : undefined
    const finish = (): void => {
      watchdog.stop()
      this.#freeSlot(site)
      // What is left of the upload is discarded, or the visitor might never get to read the answer.
      if (upload) request.unpipe(upload).resume()
    }

    try {
      const headers = upstreamHeaders(request.headers, proxied)
      const upgrade = isWebSocket(request) ? ('websocket' as const) : undefined
      const call = { method: request.method ?? 'GET', headers, body: upload, signal: watchdog.signal, upgrade }
      const answer = await this.#outbound.send(new URL(proxied.url), call, 'public')
      const status = answer.statusCode ?? 502
      watchdog.restart(this.#limits.idleMs)
      if (status === 101) pipeline(request.socket, watchdog.tap(), answer.socket, () => {})
      const body = pipeline(status === 101 ? answer.socket : answer, watchdog.tap(), () => {}).once('close', finish)
      // The pipeline lets go once the upstream is done, and by then nobody may be listening to the body yet.
      watchdog.signal.addEventListener('abort', () => body.on('error', () => {}).destroy(watchdog.signal.reason))
      return { status, headers: { ...visitorHeaders(answer.headers), ...(status === 101 && SWITCHED) }, body }
    } catch (error) {
      finish()
      throw proxyError(error)
    }
  }

  #takeSlot(site: string): void {
    const used = this.#bySite.get(site) ?? 0
    if (used >= this.#limits.perSite) throw new ProxyError(503, 'This site has too many proxied requests in progress.')
    if (this.#inFlight >= this.#limits.total) throw new ProxyError(503, 'Too many proxied requests are in progress.')
    this.#bySite.set(site, used + 1)
    this.#inFlight += 1
  }

  #freeSlot(site: string): void {
    const used = (this.#bySite.get(site) ?? 0) - 1
    if (used > 0) this.#bySite.set(site, used)
    else this.#bySite.delete(site)
    this.#inFlight -= 1
  }
}

/** Aborts when the visitor leaves, or when no bytes have moved for too long. */
class Watchdog {
  readonly #controller = new AbortController()
  readonly signal = this.#controller.signal
  readonly #stopListening: () => void
  #timer: NodeJS.Timeout | undefined

  constructor(visitor: AbortSignal, timeoutMs: number) {
    this.#stopListening = onAbort(visitor, this.#abandon)
    this.restart(timeoutMs)
  }

  restart(timeoutMs: number): void {
    clearTimeout(this.#timer)
    this.#timer = setTimeout(() => {
      this.#controller.abort(new ProxyError(504, 'The server behind this address took too long to answer.'))
    }, timeoutMs)
  }

  /** A stream whose traffic counts as movement. */
  tap(): Transform {
    return new Transform({
      transform: (chunk, _encoding, done) => {
        this.#timer?.refresh()
        done(null, chunk)
      },
    })
  }

  /** Also ends a request that is still uploading. A finished one keeps its connection for the next. */
  stop(): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
    this.#stopListening()
    this.#abandon()
  }

  readonly #abandon = (): void => this.#controller.abort(new ProxyError(502, 'The request was abandoned.'))
}

function proxyError(cause: unknown): ProxyError {
  if (cause instanceof ProxyError) return cause
  // The upstream's name stays out of the message: hiding it may be why the site proxies.
  return cause instanceof OutboundError && cause.code === 'Blocked'
    ? new ProxyError(502, 'The proxy rule for this address leads to a private network, which is not allowed.', {
        cause,
      })
    : new ProxyError(502, 'The server behind this address could not be reached.', { cause })
}
