import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { errorPage } from '../../site/pages.ts'
import type { Headers } from '../../site/visit.ts'
import type { Tier } from '../hosting.ts'
import { Head } from './head.ts'
import type { StreamLimit } from './stream-limit.ts'

/** Called for each answer as its headers are written, so it must be quick. */
export type Observer = (exchange: Exchange, status: number, bodyBytes: number) => void

/** One visitor's request and its answer. */
export class Exchange {
  readonly startedAt = performance.now()
  /** The site's key, once known. */
  site: string | undefined
  /** The path and query within the site. */
  target = ''
  tier: Tier | undefined

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    private readonly observe: Observer,
    private readonly streams: StreamLimit,
  ) {}

  get wantsBody(): boolean {
    return this.request.method !== 'HEAD'
  }

  /** Aborts if the visitor leaves before the answer is complete. */
  signal(): AbortSignal {
    const leaving = new AbortController()
    if (this.response.destroyed) leaving.abort()
    this.response.once('close', () => this.response.writableFinished || leaving.abort())
    return leaving.signal
  }

  send(head: Head, body?: Buffer): void {
    head.send(this.response, body)
    this.observe(this, head.status, body && this.wantsBody ? body.length : 0)
  }

  /** If `body` fails, the connection is cut, so that a partial answer never looks complete. */
  async stream(status: number, headers: Headers, body: Readable, size = 0): Promise<void> {
    try {
      await this.streams.run(this.request, () => {
        this.response.writeHead(status, headers)
        this.observe(this, status, size)
        return status === 101 ? this.#tunnel(body) : this.#pipe(body)
      })
    } finally {
      body.destroy()
    }
  }

  #pipe(body: Readable): Promise<void> {
    // Send the headers now. An event stream may be silent for a long time, and a proxy takes a connection that closes
    // before any headers for a dead edge. Not `flushHeaders`, which would re-encode them as UTF-8.
    this.response.write('', 'latin1')
    return pipeline(body, this.response)
  }

  async #tunnel(body: Readable): Promise<void> {
    const { socket } = this.request
    this.response.end()
    await pipeline(body, socket)
    socket.destroySoon()
  }

  /** A small answer that is not a stored file. */
  sendText(status: number, headers: Headers, text: string): void {
    const body = Buffer.from(text)
    this.send(new Head(status, status === 204 ? headers : { ...headers, 'content-length': String(body.length) }), body)
  }

  /** The server's own error page, not a site's. */
  sendError(status: number, detail?: string, headers: Headers = {}): void {
    const page = { 'content-type': 'text/html; charset=utf-8', 'x-content-type-options': 'nosniff' }
    this.sendText(status, { ...page, 'cache-control': 'no-store', ...headers }, errorPage(status, detail))
  }
}
