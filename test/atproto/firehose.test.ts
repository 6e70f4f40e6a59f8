import { once } from 'node:events'
import { createServer } from 'node:http'
import { encode } from '@atproto/lex-cbor'
import { afterAll, describe, expect, it, onTestFinished } from 'vitest'
import { WebSocketServer } from 'ws'
import { followFirehose } from '../../src/atproto/firehose.ts'
import { startNetwork } from '../support/atproto.ts'
import { loopbackOutbound } from '../support/atproto-client.ts'
import { startJetstream } from '../support/atproto-jetstream.ts'
import { listen } from '../support/ports.ts'

const did = 'did:web:alice.test'
const commit = (rkey) => ({ did, kind: 'commit', commit: { operation: 'create', collection: 'place.wisp.fs', rkey } })

function follow(source, { onEvent, ...options } = {}) {
  const seen = { events: [], hints: [], statuses: [] }
  const controller = new AbortController()
  const done = followFirehose({
    outbound: loopbackOutbound(new URL(source.url).host),
    source,
    signal: controller.signal,
    async onEvent(event) {
      await onEvent?.(event)
      seen.events.push(event)
      seen.hints.push(...event.hints)
    },
    onStatus: (status) => seen.statuses.push(status),
    ...options,
  })
  const stop = () => {
    controller.abort()
    return done
  }
  onTestFinished(stop)
  const count = (kind) => seen.statuses.filter((status) => status.kind === kind).length
  const rkeys = () => seen.hints.map(({ rkey }) => rkey)
  return { ...seen, stop, count, rkeys, connected: (times = 1) => expect.poll(() => count('connected')).toBe(times) }
}

const frame = (t, body) => Buffer.concat([encode({ op: 1, t }), encode(body)])

async function standIn() {
  const jetstream = await startJetstream()
  onTestFinished(() => jetstream.stop())
  return jetstream
}

async function socketServer(onConnection, options) {
  const server = createServer()
  new WebSocketServer({ server, ...options }).on('connection', onConnection)
  onTestFinished(() => server.close())
  return `ws://localhost:${await listen(server)}`
}

describe('with the reference PDS', async () => {
  const network = await startNetwork()
  const jetstream = await network.startJetstream()
  afterAll(() => network.stop())

  it.each([
    ['repos', () => ({ kind: 'repos', url: network.pds.url })],
    ['v-one', () => ({ kind: 'jetstream', url: jetstream.url })],
    ['v-two', () => ({ kind: 'jetstream', url: jetstream.v2Url })],
  ])('gives hints, and resumes from a cursor: %s', async (name, source) => {
    const account = await network.createAccount(name)
    const { did } = account
    const first = follow(source(), { dids: [did] })
    await first.connected()
    await account.put('com.example.other', 'self', {})
    await account.putSite('blog', {})
    await account.putSettings('styled', {})
    const uri = await account.putSubfs('part', {})
    await account.changeHandle(`new-${name}.test`)
    await account.deactivate()
    const expected = [
      { kind: 'site', did, rkey: 'blog' },
      { kind: 'site', did, rkey: 'styled' },
      { kind: 'subfs', did, uri },
      { kind: 'identity', did, handle: `new-${name}.test` },
      { kind: 'account', did, status: 'deactivated' },
    ]
    await expect.poll(() => first.hints.slice(-5)).toEqual(expected)
    await first.stop()

    await account.activate()
    await account.remove('place.wisp.settings', 'styled')
    const second = follow(source(), { dids: [did], cursor: first.events.at(-1).cursor })
    await expect.poll(() => second.hints.at(-1)).toEqual({ kind: 'site', did, rkey: 'styled' })
    if (name === 'repos') expect(second.hints).toContainEqual({ kind: 'sync', did })
  })

  it('reports a gap and goes on from now when its cursor is in the future', async () => {
    const account = await network.createAccount('future')
    const follower = follow({ kind: 'repos', url: network.pds.firehoseUrl }, { cursor: 1e9 })
    await expect.poll(() => follower.events[0]).toMatchObject({ hints: [{ kind: 'gap' }], cursor: undefined })
    await account.putSite('blog', {})
    await expect.poll(follower.rkeys).toContain('blog')
  })
})

describe('a source that says nothing of a gap', () => {
  const HOUR = 3_600_000
  const now = Date.now()
  const V2 = 'network.bsky.jetstream.subscribeEvents'
  const sources = {
    relay: (url) => ({ kind: 'repos', url }),
    v1: (url) => ({ kind: 'jetstream', url }),
    v2: (url) => ({ kind: 'jetstream', url: `${url}/xrpc/${V2}` }),
  }
  const frames = {
    relay: (seq, time) => frame('#commit', { seq, time, repo: did, ops: [{ path: 'place.wisp.fs/site' }] }),
    v1: (_, time) => JSON.stringify({ ...commit('site'), time_us: Date.parse(time) * 1000 }),
    v2: (seq, time) =>
      JSON.stringify({
        $type: 'message',
        payload: { ...commit('site').commit, $type: `${V2}#commit`, seq, did, time },
      }),
  }

  it.each([
    ['relay', 'the next number after quiet days', [500, now - 90 * HOUR], [501, now], false],
    ['relay', 'the same event again', [500, now], [500, now], false],
    ['relay', 'a few removed events', [500, now - 1000], [510, now], false],
    ['relay', 'a few numbers and many hours', [500, now - 90 * HOUR], [510, now], true],
    ['relay', 'many numbers', [500, now], [90_000, now], true],
    ['relay', 'a new numbering', [500, now], [3, now], true],
    ['v2', 'numbers that the filter left out', [500, now - 90 * HOUR], [90_000, now], false],
    ['v2', 'the same event again', [500, now - HOUR], [500, now - HOUR], false],
    ['v2', 'its first number after a time', [now * 1000, now], [3, now], false],
    ['v2', 'a new numbering', [500, now], [3, now], true],
    ['v2', 'another event under the same number', [500, now - HOUR], [500, now], true],
    ['v1', 'the seconds that were rewound', [now * 1000, now], [0, now - 4000], false],
    ['v1', 'quiet hours', [(now - 9 * HOUR) * 1000, now - 9 * HOUR], [0, now], false],
    ['v1', 'a cursor in its future', [(now + HOUR) * 1000, now], [0, now], true],
  ])('%s: %s', async (kind, _, [cursor, cursorTimeMs], [seq, timeMs], isGap) => {
    const url = await socketServer((socket) => {
      for (const step of [0, 1000]) socket.send(frames[kind](seq + step, new Date(timeMs + step).toISOString()))
    })
    const follower = follow(sources[kind](url), { cursor, cursorTimeMs })
    await expect.poll(() => follower.hints.map(({ kind }) => kind)).toEqual([...(isGap ? ['gap'] : []), 'site', 'site'])
  })

  it('notices a relay that was reset between two connections, and resumes by its new numbers', async () => {
    const asked = []
    const url = await socketServer((socket, request) => {
      const seq = [500, 3, 4][asked.push(new URL(request.url, 'ws://localhost').searchParams.get('cursor')) - 1]
      socket.send(frames.relay(seq, new Date().toISOString()))
      if (seq !== 4) socket.close()
    })
    const follower = follow(sources.relay(url))
    await expect.poll(() => follower.hints.map(({ kind }) => kind)).toEqual(['site', 'gap', 'site', 'site'])
    expect(asked).toEqual([null, '500', '3'])
  })

  it("moves a quiet Jetstream's cursor on, so that it never looks too old", async () => {
    const source = sources.v1((await standIn()).url)
    const follower = follow(source, { cursor: (now - 23 * HOUR) * 1000, heartbeatMs: 100 })
    await expect.poll(() => follower.events[0]?.cursor).toBeGreaterThan((now - 2 * HOUR) * 1000)
    expect(follower.hints).toEqual([])
  })
})

describe('on a bad link', () => {
  it('misses nothing while cut off, even before its first event', async () => {
    const jetstream = await standIn()
    const follower = follow({ kind: 'jetstream', url: jetstream.url })
    await follower.connected()
    jetstream.cut()
    const { time_us } = jetstream.emit(commit('missed'))
    await expect.poll(() => follower.count('disconnected')).toBeGreaterThan(1)
    jetstream.restore()
    await expect.poll(follower.rkeys).toEqual(['missed'])
    jetstream.cut()
    jetstream.restore()
    await follower.connected(3)
    expect(Number(jetstream.connections.at(-1).searchParams.get('cursor'))).toBe(time_us - 5e6)
  })

  it('skips malformed frames', async () => {
    const jetstream = await standIn()
    const follower = follow({ kind: 'jetstream', url: jetstream.url })
    await follower.connected()
    for (const frame of ['{', 'null', '{"did":1}', Buffer.from([0xff])]) jetstream.sendRaw(frame)
    jetstream.emit(commit('..'))
    jetstream.emit(commit('good'))
    await expect.poll(follower.rkeys).toEqual(['good'])
    expect([follower.count('malformed'), follower.count('disconnected')]).toEqual([4, 0])
  })

  it('reads the rarer frames of subscribeRepos', async () => {
    const url = await socketServer((socket) => {
      socket.send(frame('#info', { name: 'OutdatedCursor' }))
      socket.send(frame('#commit', { seq: 5 }).subarray(0, -1))
      socket.send(frame('#novel', {}))
      socket.send(frame('#commit', { seq: 6, repo: did, tooBig: true, ops: [] }))
    })
    const follower = follow({ kind: 'repos', url }, { cursor: 1 })
    await expect.poll(() => follower.hints).toEqual([{ kind: 'gap' }, { kind: 'sync', did }])
    expect(follower.count('malformed')).toBe(1)
  })

  it('reports a gap for a cursor that Jetstream no longer has', async () => {
    const v1 = follow({ kind: 'jetstream', url: (await standIn()).url }, { cursor: (Date.now() - 2e8) * 1000 })
    const origin = await socketServer(() => {}, {
      verifyClient: ({ req }, answer) => answer(!req.url.includes('cursor=7'), 400),
    })
    const v2 = follow(
      { kind: 'jetstream', url: `${origin}/xrpc/network.bsky.jetstream.subscribeEvents` },
      { cursor: 7 },
    )
    await expect.poll(() => [...v1.hints, ...v2.hints]).toEqual([{ kind: 'gap' }, { kind: 'gap' }])
  })

  it('brings an event again if the handler failed', async () => {
    const jetstream = await standIn()
    let failures = 1
    const onEvent = () => (failures-- > 0 ? Promise.reject(new Error('database away')) : undefined)
    const follower = follow({ kind: 'jetstream', url: jetstream.url }, { onEvent })
    await follower.connected()
    jetstream.emit(commit('first'))
    jetstream.emit(commit('second'))
    await expect.poll(follower.rkeys).toEqual(['first', 'second'])
    expect(follower.statuses[1].error.message).toBe('database away')
  })

  it('stops reading while the handler is busy', async () => {
    const frame = (n) => JSON.stringify({ ...commit(`s${n}`), time_us: n + 1, padding: 'x'.repeat(100_000) })
    const url = await socketServer((socket) => {
      for (let n = 0; n < 100; n++) socket.send(frame(n))
    })
    const guard = loopbackOutbound(new URL(url).host)
    const gate = new EventTarget()
    const opened = once(gate, 'open')
    let link = null
    const socket = (address) => {
      link = guard.socket(address)
      return link
    }
    const follower = follow({ kind: 'jetstream', url }, { outbound: { socket }, onEvent: () => opened })
    await expect.poll(() => link.isPaused).toBe(true)
    gate.dispatchEvent(new Event('open'))
    await expect.poll(follower.rkeys).toEqual(Array.from({ length: 100 }, (_, n) => `s${n}`))
  })

  it('drops a link that has gone silent', async () => {
    const url = await socketServer(() => {}, { autoPong: false })
    const follower = follow({ kind: 'repos', url }, { heartbeatMs: 20 })
    await expect.poll(() => follower.statuses[1]?.error.message).toMatch('silent')
    // It had no cursor to come back with.
    await expect.poll(() => follower.hints[0]).toEqual({ kind: 'gap' })
  })
})
