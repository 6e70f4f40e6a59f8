import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { listen } from './ports.ts'

/** A loopback TCP relay in front of `targetPort`, to make a service fail without stopping it. */
export async function startRelay(targetPort) {
  const links = new Set()
  let state = 'open'

  const server = createServer({ noDelay: true }, (client) => {
    client.on('error', () => {})
    if (state === 'cut') return client.resetAndDestroy()
    const target = connect({ port: targetPort, host: '127.0.0.1', noDelay: true }).on('error', () => {})
    const link = { client, target, held: [] }
    links.add(link)
    client.on('close', () => links.delete(link))
    forward(link, client, target)
    forward(link, target, client)
  })

  function forward(link, from, to) {
    // A frozen link goes on reading, so that it still notices a client that gives up.
    const pass = (action) => (state === 'frozen' ? link.held.push(action) : action())
    from.on('data', (chunk) => pass(() => to.write(chunk) || from.pause()))
    to.on('drain', () => from.resume())
    from.on('close', () => {
      if (from === link.client && state === 'frozen') to.destroy()
      else pass(() => to.resume().end(() => to.destroy()))
    })
  }

  function cut() {
    state = 'cut'
    for (const { client, target } of links) {
      // A socket that is already closing can't be reset.
      if (client.writable) client.resetAndDestroy()
      else client.destroy()
      target.destroy()
    }
    links.clear()
  }

  return {
    port: await listen(server),
    /** Resets every connection, and each new one. */
    cut,
    /** Keeps connections open, new ones too, and passes nothing. What was sent arrives after `restore`. */
    freeze() {
      state = 'frozen'
    },
    restore() {
      state = 'open'
      for (const link of links) for (const action of link.held.splice(0)) action()
    },
    /** Sends new connections to another port, as a changed DNS record would. */
    redirect(port) {
      targetPort = port
    },
    /** How many clients are connected now. */
    connections: () => links.size,
    async stop() {
      cut()
      if (server.listening) await once(server.close(), 'close')
    },
  }
}
