import { once } from 'node:events'
import { createServer } from 'node:net'

/** Starts a server on a free loopback port, and gives the port. */
export async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return server.address().port
}

/** For programs that can't pick a port and tell which. */
export async function freePort() {
  const server = createServer()
  const port = await listen(server)
  await once(server.close(), 'close')
  return port
}
