import http, { type IncomingMessage, type OutgoingHttpHeaders, type RequestOptions } from 'node:http'
import https from 'node:https'
import { Readable } from 'node:stream'
import { onAbort } from '../async/timeouts.ts'
import { OutboundError, outboundError } from './errors.ts'

export interface Call {
  readonly method: string
  readonly headers: OutgoingHttpHeaders
  /** A stream goes in chunks unless the headers give its length. It is left open if the call fails. */
  readonly body: Buffer | Readable | undefined
  /** Ends the call at any point, also while the answer's body is being read. */
  readonly signal: AbortSignal
  /** The protocol to ask for. If the answer is 101, its `socket` is the caller's. */
  readonly upgrade?: 'websocket' | undefined
}

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS'])

/** One HTTP request over `route`. Resolves at the answer's headers; nothing is decoded or followed. */
export function exchange(
  url: URL,
  call: Call,
  route: Pick<RequestOptions, 'agent' | 'lookup'>,
): Promise<IncomingMessage> {
  const { method, body, signal } = call
  return new Promise((resolve, reject) => {
    signal.throwIfAborted()
    const request = (url.protocol === 'https:' ? https : http).request(url, { ...route, method, headers: framed(call) })
    const stopListening = onAbort(signal, () => request.destroy(signal.reason))
    request.once('close', stopListening)

    let answered = false
    request.once('response', (answer) => {
      answered = true
      const status = answer.statusCode ?? 0
      if (status >= 200 && status <= 599) return resolve(answer)
      request.destroy()
      reject(new OutboundError('BadResponse', `${url.host} answered with the unknown status ${status}`))
    })
    request.once('upgrade', (answer, socket, early) => {
      if (call.upgrade && answer.headers.upgrade?.toLowerCase() === call.upgrade) {
        socket.on('error', () => {}).unshift(early)
        return resolve(answer)
      }
      socket.destroy()
      reject(new OutboundError('BadResponse', `${url.host} switched protocols unasked`))
    })
    request.on('error', (error: NodeJS.ErrnoException) => {
      if (answered) return
      // A server may close an idle connection just as it is used again.
      const stale = request.reusedSocket && error.code === 'ECONNRESET' && !signal.aborted
      if (stale && !body && SAFE_METHODS.has(method)) resolve(exchange(url, call, route))
      else reject(signal.aborted ? signal.reason : outboundError(url, error))
    })

    if (body instanceof Readable) body.on('error', (error) => request.destroy(error)).pipe(request)
    else request.end(body)
  })
}

/** Node adds a length or chunking only for some methods. A body with neither would be read as another request. */
function framed({ headers, body, upgrade }: Call): OutgoingHttpHeaders {
  const { 'content-length': length, 'transfer-encoding': _, ...rest } = headers
  if (upgrade) return { ...rest, connection: 'upgrade', upgrade }
  if (!body) return rest
  if (!(body instanceof Readable)) return { ...rest, 'content-length': body.length }
  return length === undefined ? { ...rest, 'transfer-encoding': 'chunked' } : { ...rest, 'content-length': length }
}
