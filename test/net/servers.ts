import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'
import { parseAllowList } from '../../src/net/address-guard.ts'
import { Outbound } from '../../src/net/outbound.ts'
import { listen } from '../support/ports.ts'

/** A loopback server that lasts as long as the test, and counts its connections. */
export async function serve(handler) {
  const server = createServer(handler)
  const port = await listen(server)
  const served = { server, port, host: `127.0.0.1:${port}`, url: `http://127.0.0.1:${port}`, connections: 0 }
  server.on('connection', () => served.connections++)
  onTestFinished(() => server.close().closeAllConnections())
  return served
}

export async function echo(request, response) {
  const { method, url, headers } = request
  response.end(JSON.stringify({ method, url, headers, body: await text(request) }))
}

/** Every name leads to loopback, so no test asks a real resolver. */
export function outboundTo(allowed, resolve = async () => [{ address: '127.0.0.1', family: 4 }]) {
  const outbound = new Outbound({ allow: parseAllowList(allowed), resolve })
  onTestFinished(() => outbound.close())
  return outbound
}
