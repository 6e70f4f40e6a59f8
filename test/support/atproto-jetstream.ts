import { once } from 'node:events'
import { createServer } from 'node:http'
import { decodeAll } from '@atproto/lex-cbor'
import { WebSocket, WebSocketServer } from 'ws'
import { listen } from './ports.ts'

const V2 = 'network.bsky.jetstream.subscribeEvents'

/** What Jetstream makes of one `subscribeRepos` frame. Commits come without their record. */
function toEvents(frame) {
  const [{ t: type }, { repo, rev, ops, did, seq, time, handle, active, status }] = decodeAll(frame)
  if (type === '#identity') return [{ did, kind: 'identity', identity: { did, handle, seq, time } }]
  if (type === '#account') return [{ did, kind: 'account', account: { did, active, status, seq, time } }]
  if (type !== '#commit') return []
  return ops.map(({ action, path, cid }) => {
    const [collection, rkey] = path.split('/')
    return { did: repo, kind: 'commit', commit: { rev, operation: action, collection, rkey, cid: cid?.toString() } }
  })
}

function subscription(socket, url) {
  const v2 = url.pathname.endsWith(V2)
  const collections = url.searchParams.getAll(v2 ? 'collections' : 'wantedCollections')
  const dids = url.searchParams.getAll(v2 ? 'dids' : 'wantedDids')
  const cursor = Number(url.searchParams.get('cursor') ?? Number.POSITIVE_INFINITY)
  const wanted = (name) =>
    collections.length === 0 ||
    collections.some((want) => (want.endsWith('*') ? name.startsWith(want.slice(0, -1)) : name === want))
  return {
    replays: (event, seq) => (v2 && cursor < 1e15 ? seq : event.time_us) >= cursor,
    send(event, seq) {
      if ((dids.length > 0 && !dids.includes(event.did)) || (event.commit && !wanted(event.commit.collection))) return
      const time = new Date(event.time_us / 1000).toISOString()
      // A commit's fields are in the payload itself; other events are wrapped.
      const fields = event.commit ?? { [event.kind]: event[event.kind] }
      const payload = { ...fields, $type: `${V2}#${event.kind}`, seq, did: event.did, time }
      socket.send(JSON.stringify(v2 ? { $type: 'message', payload } : event))
    },
  }
}

/** A stand-in for Jetstream that speaks its documented frames, and relays the given `subscribeRepos` hosts. */
export async function startJetstream(upstreamUrls = []) {
  const log = []
  const subscriptions = new Map()
  const connections = []
  let reachable = true
  const server = createServer()
  const sockets = new WebSocketServer({ server, verifyClient: () => reachable })
  sockets.on('connection', (socket, request) => {
    const url = new URL(request.url, 'ws://localhost')
    const client = subscription(socket, url)
    connections.push(url)
    for (const [index, event] of log.entries()) if (client.replays(event, index + 1)) client.send(event, index + 1)
    subscriptions.set(socket, client)
    socket.on('error', () => {}).on('close', () => subscriptions.delete(socket))
  })

  function emit(fields) {
    const event = { time_us: Math.max(Date.now() * 1000, (log.at(-1)?.time_us ?? 0) + 1), ...fields }
    log.push(event)
    for (const client of subscriptions.values()) client.send(event, log.length)
    return event
  }

  const upstreams = upstreamUrls.map((url) =>
    new WebSocket(`${url}/xrpc/com.atproto.sync.subscribeRepos`)
      .on('message', (frame) => toEvents(frame).map(emit))
      .on('error', () => {}),
  )
  await Promise.all(upstreams.map((upstream) => once(upstream, 'open')))
  const origin = `ws://localhost:${await listen(server)}`

  function cut() {
    reachable = false
    for (const socket of sockets.clients) socket.terminate()
  }

  return {
    url: `${origin}/subscribe`,
    v2Url: `${origin}/xrpc/${V2}`,
    /** The URL of each subscription so far. */
    connections,
    /** Adds an event, `{ did, kind, commit | identity | account }`, and gives it with its `time_us`. */
    emit,
    sendRaw(frame) {
      for (const socket of sockets.clients) socket.send(frame)
    },
    /** Drops subscribers, and refuses them until `restore`. Events are still kept for replay. */
    cut,
    restore() {
      reachable = true
    },
    async stop() {
      cut()
      for (const upstream of upstreams) upstream.terminate()
      await once(server.close(), 'close')
    },
  }
}
