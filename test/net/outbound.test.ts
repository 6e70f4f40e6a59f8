import { once } from 'node:events'
import { brotliCompressSync, gzipSync } from 'node:zlib'
import { describe, expect, it } from 'vitest'
import { WebSocketServer } from 'ws'
import { echo, outboundTo, serve } from './servers.ts'

const failure = (code) => ({ name: 'OutboundError', code })

/** A server, and a detached `fetch` that may call it. */
async function setUp(handler) {
  const served = await serve(handler)
  return { served, url: served.url, fetch: outboundTo('127.0.0.1').fetch }
}

function redirecting(request, response) {
  const query = new URL(request.url, 'http://any').searchParams
  if (!query.has('to')) return echo(request, response)
  response.writeHead(Number(query.get('status') ?? 302), { location: query.get('to') || request.url }).end()
}

describe('the guard', () => {
  it.each(['127.0.0.1', '2130706433', '0x7f.1', '[::ffff:127.0.0.1]', 'site.test'])(
    'never connects to %s',
    async (host) => {
      const served = await serve(echo)
      const { fetch } = outboundTo(`other.test,127.0.0.1:${served.port - 1}`)
      for (const scheme of ['http', 'https']) {
        await expect(fetch(`${scheme}://${host}:${served.port}/`)).rejects.toMatchObject(failure('Blocked'))
      }
      expect(served.connections).toBe(0)
    },
  )

  it.each(['site.test', '127.0.0.1'])('connects to the address it looked up once, when %s is listed', async (host) => {
    const { port } = await serve(echo)
    const asked = []
    const outbound = outboundTo(`${host}:${port}`, async (name) => {
      asked.push(name)
      return [{ address: '127.0.0.1', family: 4 }]
    })
    const seen = await (await outbound.fetch(`http://site.test:${port}/`)).json()
    expect(seen.headers.host).toBe(`site.test:${port}`)
    expect(asked).toEqual(['site.test'])
  })

  it('checks each redirect', async () => {
    const [first, hidden] = [await serve(redirecting), await serve(echo)]
    const { fetch } = outboundTo(first.host)
    await expect(fetch(`${first.url}/?to=${hidden.url}`)).rejects.toMatchObject(failure('Blocked'))
    await expect(fetch(`${first.url}/?to=data:,x`)).rejects.toMatchObject(failure('InvalidUrl'))
    expect(hidden.connections).toBe(0)
  })
})

describe('fetch', () => {
  it('takes a Request, and gives a Response', async () => {
    const { url, fetch } = await setUp(echo)
    const response = await fetch(new Request(`${url}/a?b`, { method: 'POST', body: 'é', headers: { 'X-A': '1' } }))
    expect(response).toBeInstanceOf(Response)
    expect(response).toMatchObject({ ok: true, url: `${url}/a?b`, redirected: false })
    const seen = { method: 'POST', url: '/a?b', body: 'é', headers: { 'x-a': '1', 'content-length': '2' } }
    expect(await response.clone().json()).toMatchObject(seen)
  })

  it('streams a long body', async () => {
    const { url, fetch } = await setUp(echo)
    const parts = Array.from({ length: 20 }, (_, i) => String(i % 10).repeat(50_000))
    const body = ReadableStream.from(parts.map((part) => Buffer.from(part)))
    const seen = await (await fetch(url, { method: 'DELETE', body })).json()
    expect(seen.headers['transfer-encoding']).toBe('chunked')
    expect(seen.body === parts.join('')).toBe(true)
  })

  it.each([
    [302, 'GET', ''],
    [303, 'GET', ''],
    [307, 'POST', 'data'],
  ])('follows a %i with %s', async (status, method, body) => {
    const { url, fetch } = await setUp(redirecting)
    const response = await fetch(`${url}/?status=${status}&to=/b`, {
      method: 'POST',
      body: 'data',
      headers: { authorization: 'a' },
    })
    expect(response).toMatchObject({ redirected: true, url: `${url}/b` })
    expect(await response.json()).toMatchObject({ method, body, headers: { authorization: 'a' } })
  })

  it('keeps credentials from another origin', async () => {
    const [{ url, fetch }, other] = [await setUp(redirecting), await serve(echo)]
    const response = await fetch(`${url}/?to=${other.url}`, {
      headers: { authorization: 'secret', cookie: 'secret', dpop: 'secret' },
    })
    expect(await response.text()).not.toContain('secret')
  })

  it('follows redirects only as far as asked', async () => {
    const { url, fetch } = await setUp(redirecting)
    expect((await fetch(`${url}/?to=/b`, { redirect: 'manual' })).headers.get('location')).toBe('/b')
    await expect(fetch(`${url}/?to=/b`, { redirect: 'error' })).rejects.toThrow('where none is allowed')
    await expect(fetch(`${url}/?to=`)).rejects.toThrow('after 5 others')
  })

  it.each([
    ['identity', (bytes) => bytes],
    ['gzip', gzipSync],
    ['br', brotliCompressSync],
  ])('limits the decoded size of %s', async (encoding, encode) => {
    const { url, fetch } = await setUp((_, response) =>
      response.setHeader('content-encoding', encoding).end(encode(Buffer.alloc(100_000))),
    )
    const read = async (maxBytes) => (await fetch(url, {}, { maxBytes })).arrayBuffer()
    expect((await read(100_000)).byteLength).toBe(100_000)
    await expect(read(99_999)).rejects.toMatchObject(failure('TooLarge'))
  })

  it.each([
    ['Timeout', 'is silent', () => {}],
    ['Timeout', 'stalls in the body', (_, response) => response.write('a')],
    ['Unreachable', 'hangs up', (request) => request.socket.destroy()],
    ['Unreachable', 'hangs up in the body', (request, response) => response.write('a', () => request.socket.destroy())],
    ['BadResponse', 'speaks no HTTP', (request) => request.socket.end('hello\r\n\r\n')],
    ['BadResponse', 'sends broken gzip', (_, response) => response.setHeader('content-encoding', 'gzip').end('plain')],
  ])('fails with %s when the server %s', async (code, _, handler) => {
    const { url, fetch } = await setUp(handler)
    const limits = code === 'Timeout' ? { timeoutMs: 100 } : {}
    await expect(fetch(url, {}, limits).then((response) => response.text())).rejects.toMatchObject(failure(code))
  })

  it("fails with the caller's reason for aborting", async () => {
    const controller = new AbortController()
    const { url, fetch } = await setUp(() => controller.abort('enough'))
    await expect(fetch(url, { signal: controller.signal })).rejects.toBe('enough')
  })

  it('closes the connection of a cancelled body', async () => {
    let closed = false
    const { url, fetch } = await setUp((_, response) => response.on('close', () => (closed = true)).write('a'))
    await (await fetch(url)).body.cancel()
    await expect.poll(() => closed).toBe(true)
  })

  it('reuses a connection, and asks again if it has gone stale', async () => {
    let requests = 0
    const { served, url, fetch } = await setUp((request, response) =>
      ++requests === 3 ? request.socket.destroy() : response.end('ok'),
    )
    for (let i = 0; i < 3; i++) expect(await (await fetch(url)).text()).toBe('ok')
    expect(served.connections).toBe(2)
  })

  it('ends calls at close, and refuses new ones', async () => {
    const outbound = outboundTo('127.0.0.1')
    const { url } = await serve(() => outbound.close())
    await expect(outbound.fetch(url)).rejects.toMatchObject(failure('Unreachable'))
    await expect(outbound.fetch(url)).rejects.toThrow('stopping')
  })
})

describe('socket', () => {
  async function serveMessage(message) {
    const served = await serve()
    new WebSocketServer({ server: served.server }).on('connection', (socket) => socket.send(message))
    return served
  }

  it('receives messages, and ends at close', async () => {
    const { port } = await serveMessage('hello')
    const outbound = outboundTo('relay.test')
    const socket = outbound.socket(`ws://relay.test:${port}`)
    expect(String((await once(socket, 'message'))[0])).toBe('hello')
    await Promise.all([once(socket, 'close'), outbound.close()])
  })

  it('bounds a message', async () => {
    const { host } = await serveMessage('x'.repeat(11))
    const [error] = await once(outboundTo(host).socket(`ws://${host}`, { maxMessageBytes: 10 }), 'error')
    expect(error.code).toBe('WS_ERR_UNSUPPORTED_MESSAGE_LENGTH')
  })

  it.each(['ws', 'wss'])('is guarded over %s', async (scheme) => {
    const served = await serveMessage('hello')
    const outbound = outboundTo('')
    expect(() => outbound.socket(`${scheme}://${served.host}`)).toThrow('OUTBOUND_ALLOW')
    const [error] = await once(outbound.socket(`${scheme}://relay.test:${served.port}`), 'error')
    expect(error).toMatchObject(failure('Blocked'))
    expect(served.connections).toBe(0)
  })
})
