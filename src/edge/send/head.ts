import { type ServerResponse, STATUS_CODES, validateHeaderName, validateHeaderValue } from 'node:http'
import type { Headers } from '../../site/visit.ts'

/** The fast path writes private fields, so it is taken only on versions of Node where this file's tests have passed. */
const TESTED_NODE_MAJORS = [20, 22, 24]
const IS_TESTED_NODE = TESTED_NODE_MAJORS.includes(Number.parseInt(process.versions.node, 10))

/** The private fields in which Node records that the headers were sent, and that the request's body is discarded. */
type NodeInternals = ServerResponse & { _header?: string | null; _headerSent?: boolean; req: { _dumped?: boolean } }

const ending = { second: 0, text: '' }

function dateAndBlankLine(): string {
  const second = Math.floor(Date.now() / 1000)
  if (second !== ending.second) {
    Object.assign(ending, { second, text: `date: ${new Date(second * 1000).toUTCString()}\r\n\r\n` })
  }
  return ending.text
}

/** A status line and headers, checked and joined once for any number of answers. A body needs `content-length`. */
export class Head {
  readonly #text: string

  constructor(
    readonly status: number,
    headers: Headers,
  ) {
    const lines = [`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Unknown'}`]
    for (const [name, values] of Object.entries(headers)) {
      validateHeaderName(name)
      for (const value of typeof values === 'string' ? [values] : values) {
        validateHeaderValue(name, value)
        lines.push(`${name}: ${value}`)
      }
    }
    lines.push('')
    this.#text = lines.join('\r\n')
  }

  get size(): number {
    return this.#text.length
  }

  /**
   * Writes the whole answer. `writeHead` would check and join the headers again, and Node would run the empty request
   * as a stream to its end, which together cost more than all else in a hit. So on a plain kept-alive connection this
   * writes to the socket, and tells Node that it has. Every other case goes through `writeHead`.
   */
  send(response: NodeInternals, body?: Buffer): void {
    const { socket, req: request } = response
    const isPlain = socket?.writable && response.shouldKeepAlive && request.httpVersion === '1.1'
    if (!IS_TESTED_NODE || !isPlain || response._header !== null || response._headerSent !== false) {
      response.writeHead(this.status, this.#namesAndValues()).end(body)
      return
    }
    const hasBody = body !== undefined && request.method !== 'HEAD' && this.status !== 204 && this.status !== 304
    response._header = this.#text
    response._headerSent = true
    if (request.readableFlowing === null) request._dumped = true
    socket.cork()
    socket.write(this.#text + dateAndBlankLine(), 'latin1')
    if (hasBody) socket.write(body)
    socket.uncork()
    response.end()
  }

  #namesAndValues(): string[] {
    return this.#text
      .split('\r\n')
      .slice(1, -1)
      .flatMap((line) => line.split(/: (.*)/s, 2))
  }
}
