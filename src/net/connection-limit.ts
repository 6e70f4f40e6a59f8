import type { Socket } from 'node:net'
import { networkOf } from './forwarded.ts'

/**
 * Bounds a port's open connections. When it is full, the client with the most gives one up, so that nobody can lock
 * others out by holding connections. Below the bound it limits nobody, as one address may be a proxy or a whole office.
 */
export class ConnectionLimit {
  /** Each set is in order of arrival. */
  readonly #byClient = new Map<string, Set<Socket>>()
  readonly #all = new Map<Socket, string>()

  constructor(
    private readonly max: number,
    private readonly isBusy: (socket: Socket) => boolean,
  ) {}

  admit(socket: Socket): void {
    const client = networkOf(socket.remoteAddress ?? '')
    const own = (this.#byClient.get(client) ?? new Set()).add(socket)
    this.#byClient.set(client, own)
    this.#all.set(socket, client)
    socket.once('close', () => this.#release(socket))
    if (this.#all.size <= this.max) return
    const closing = this.#leastNeeded(own) ?? socket
    this.#release(closing)
    closing.destroy()
  }

  #leastNeeded(own: Set<Socket>): Socket | undefined {
    let most = own
    for (const sockets of this.#byClient.values()) if (sockets.size > most.size) most = sockets
    if (most.size === 1) return this.#oldestIdle(this.#all.keys())
    // The new socket counts as idle, so a busy one is closed only to admit a client that has fewer connections.
    return this.#oldestIdle(most) ?? most.values().next().value
  }

  #oldestIdle(sockets: Iterable<Socket>): Socket | undefined {
    for (const socket of sockets) if (!this.isBusy(socket)) return socket
    return undefined
  }

  #release(socket: Socket): void {
    const client = this.#all.get(socket)
    if (client === undefined) return
    this.#all.delete(socket)
    const sockets = this.#byClient.get(client)
    sockets?.delete(socket)
    if (sockets?.size === 0) this.#byClient.delete(client)
  }
}
