import { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0
}

/** Whether the request opens a WebSocket. */
export function isWebSocket(request: IncomingMessage): boolean {
  const { method, headers } = request
  const asksToSwitch =
    headers.upgrade?.toLowerCase() === 'websocket' && /(?:^|,) *upgrade *(?:,|$)/i.test(headers.connection ?? '')
  return asksToSwitch && method === 'GET' && !hasBody(request)
}

/**
 * Node stops reading HTTP on a connection whose request has `upgrade` set. This sets it for WebSockets only, so that a
 * client that merely offers another protocol, as Java's offers h2c, is answered as usual.
 */
export class UpgradableRequest extends IncomingMessage {
  declare private offersUpgrade: boolean

  get upgrade(): boolean {
    return this.offersUpgrade && (this.method === 'CONNECT' || isWebSocket(this))
  }

  set upgrade(isOffered: boolean) {
    this.offersUpgrade = isOffered
  }
}

/** A response for a request whose connection Node has handed over. Any status but 101 ends the connection. */
export function responseOn(socket: Socket, request: IncomingMessage): ServerResponse {
  const response = new ServerResponse(request)
  response.shouldKeepAlive = false
  response.assignSocket(socket)
  socket.on('drain', () => response.emit('drain')).on('timeout', () => socket.destroy())
  return response.once('finish', () => response.statusCode === 101 || socket.destroySoon())
}
