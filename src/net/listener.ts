import { once } from 'node:events'
import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http'
import type { AddressInfo, Socket } from 'node:net'
import type { HttpBindings } from '@hono/node-server'
import { ConnectionLimit } from './connection-limit.ts'
import { responseOn, UpgradableRequest } from './upgrade.ts'

/** What a Hono app has when one of these listeners serves it. */
export interface NodeEnv {
  Bindings: HttpBindings
}

interface ListenOptions {
  readonly host: string
  readonly port: number
  /** The variable or flag that sets the port, for the message if it is taken. */
  readonly setting: string
  /** How long a client may take over its request's headers. */
  readonly headersTimeoutMs?: number
  /** How long a connection may pass without a byte sent or taken, in the middle of a request. */
  readonly idleTimeoutMs?: number
  readonly maxConnections?: number
}

export const DEFAULT_MAX_CONNECTIONS = 10_000
/** Longer than the proxy in front keeps its idle connections, or it would reuse one just as we close it. */
const KEEP_ALIVE_MS = 125_000
/** Room for the largest deploy over a slow line. */
const REQUEST_MS = 4 * 60 * 60 * 1000

function explain(error: NodeJS.ErrnoException, { host, port, setting }: ListenOptions): Error {
  const messages: Record<string, string> = {
    EADDRINUSE: `Port ${port} on ${host} is in use. Stop what is using it, or set ${setting} to another port.`,
    EACCES: `This user may not listen on port ${port}. Set ${setting} to a port above 1023.`,
    EADDRNOTAVAIL: `${host} is not an address of this machine. Set HOST to one that is.`,
    ENOTFOUND: `${host} is not an address of this machine. Set HOST to one that is.`,
  }
  return new Error(messages[error.code ?? ''] ?? error.message, { cause: error })
}

/** Node uses the first Host header, and a proxy or cache in front may have used the second. */
function hasTwoHosts({ rawHeaders }: IncomingMessage): boolean {
  let hosts = 0
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at]
    if (name?.length === 4 && name.toLowerCase() === 'host') hosts++
  }
  return hosts > 1
}

/** An HTTP port. It is bound before there is anything to serve, so that a taken port stops the start at once. */
export class Listener {
  readonly port: number
  /** The connections that have a request under way, and how many. */
  readonly #requests = new WeakMap<Socket, number>()
  /** Those that asked for a WebSocket. Node no longer looks after them. */
  readonly #upgraded = new Set<Socket>()

  private constructor(
    private readonly server: Server,
    private readonly idleTimeoutMs: number,
    maxConnections: number,
  ) {
    const limit = new ConnectionLimit(
      maxConnections,
      (socket) => this.#requests.has(socket) || this.#upgraded.has(socket),
    )
    server.on('connection', (socket) => limit.admit(socket))
    this.port = (server.address() as AddressInfo).port
  }

  static async bind(options: ListenOptions): Promise<Listener> {
    const { host, port, headersTimeoutMs = 20_000, idleTimeoutMs = 60_000 } = options
    const settings = { IncomingMessage: UpgradableRequest, keepAliveTimeout: 0, connectionsCheckingInterval: 1000 }
    const server = createServer(settings, (_, response) => {
      response.writeHead(503, { 'retry-after': '1', 'content-type': 'text/plain' }).end('Fenlight is starting.\n')
    })
    server.headersTimeout = headersTimeoutMs
    server.requestTimeout = REQUEST_MS
    // One timer for a connection's life. With `keepAliveTimeout` Node makes two new ones for every request.
    server.timeout = KEEP_ALIVE_MS
    try {
      await once(server.listen({ host, port, backlog: 4096 }), 'listening')
    } catch (error) {
      throw explain(error as NodeJS.ErrnoException, options)
    }
    return new Listener(server, idleTimeoutMs, options.maxConnections ?? DEFAULT_MAX_CONNECTIONS)
  }

  serve(handler: RequestListener): void {
    this.server.removeAllListeners('request').on('request', (request, response) => {
      if (hasTwoHosts(request)) {
        response.writeHead(400, { connection: 'close', 'content-type': 'text/plain' }).end('Send one Host header.\n')
        return
      }
      handler(request, response)
      if (response.writableFinished) return
      const { socket } = request
      socket.setTimeout(this.idleTimeoutMs)
      this.#requests.set(socket, (this.#requests.get(socket) ?? 0) + 1)
      response.once('finish', () => this.#finish(socket))
    })
    this.server.removeAllListeners('upgrade').on('upgrade', (request, _, early) => this.#upgrade(request, early))
  }

  /** Hands the request to the same handler as any other, which may answer 101 and take over the connection. */
  #upgrade(request: IncomingMessage, early: Buffer): void {
    const { socket } = request
    socket.on('error', () => {}).once('close', () => this.#upgraded.delete(socket))
    try {
      const response = responseOn(socket, request)
      this.#upgraded.add(socket)
      socket.unshift(early)
      if (this.server.listening) this.server.emit('request', request, response)
      else socket.destroy()
    } catch {
      // It came behind a request that is still being answered.
      socket.destroy()
    }
  }

  #finish(socket: Socket): void {
    const left = (this.#requests.get(socket) ?? 1) - 1
    if (left > 0) this.#requests.set(socket, left)
    else {
      this.#requests.delete(socket)
      socket.setTimeout(KEEP_ALIVE_MS)
    }
  }

  /** Takes no new connection, lets the requests under way finish for up to `graceMs`, then cuts them off. */
  async drain(graceMs: number): Promise<void> {
    if (!this.server.listening) return
    this.server.prependListener('request', (_, response) => {
      response.shouldKeepAlive = false
    })
    // A WebSocket never finishes, and its client reconnects.
    for (const socket of this.#upgraded) socket.destroy()
    const sweeper = setInterval(() => this.server.closeIdleConnections(), 50)
    const deadline = setTimeout(() => this.server.closeAllConnections(), graceMs)
    await once(this.server.close(), 'close')
    clearInterval(sweeper)
    clearTimeout(deadline)
  }
}
