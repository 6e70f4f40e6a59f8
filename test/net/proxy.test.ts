import { once } from 'node:events'
import { request as httpRequest } from 'node:http'
import { pipeline } from 'node:stream'
import { buffer, json, text } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { expect, it } from 'vitest'
import { Proxier } from '../../src/net/proxy.ts'
import { echo, outboundTo, serve } from './servers.ts'

/** An edge that proxies everything to `upstream`, or to itself. The path names the site. */
async function edgeFor(upstream, { allow = '127.0.0.1', dropAuthorization = false, ...limits } = {}) {
  const proxier = new Proxier(outboundTo(allow), limits)
  const edge = await serve(async (request, response) => {
    const visitor = new AbortController()
    response.on('close', () => visitor.abort())
    const visit = { clientIp: '203.0.113.7', scheme: 'https', host: 'blog.test', dropAuthorization }
    try {
      const url = (upstream ?? edge).url + request.url
      const answer = await proxier.forward({ ...visit, site: request.url, url, request, signal: visitor.signal })
      pipeline(answer.body, response.writeHead(answer.status, answer.headers), () => {})
    } catch (error) {
      response.writeHead(error.status).end(error.message)
    }
  })
  const open = (path = '/', options = {}) =>
    httpRequest(edge.url + path, { agent: false, ...options }).on('error', () => {})
  const ask = async (path, options, body) => (await once(open(path, options).end(body), 'response'))[0]
  return { open, ask }
}

it('passes a request on, with its own forwarding headers and none of the hop', async () => {
  const upstream = await serve(echo)
  const { ask } = await edgeFor(upstream)
  const hop = { connection: 'x-hop', 'x-hop': '1', te: 'trailers', 'proxy-authorization': 'a', upgrade: 'h2c' }
  const claims = { 'x-forwarded-for': '10.0.0.1', 'x-forwarded-port': '1', forwarded: 'for=a', 'x-real-ip': 'a' }
  const headers = { ...hop, ...claims, authorization: 'Bearer a', cookie: 'a=1' }
  expect(await json(await ask('/a%2Fb?c=d', { method: 'PATCH', headers }, 'data'))).toEqual({
    method: 'PATCH',
    url: '/a%2Fb?c=d',
    body: 'data',
    headers: {
      host: upstream.host,
      connection: 'keep-alive',
      authorization: 'Bearer a',
      cookie: 'a=1',
      'content-length': '4',
      'x-forwarded-for': '203.0.113.7',
      'x-forwarded-host': 'blog.test',
      'x-forwarded-proto': 'https',
      via: '1.1 fenlight',
      'cdn-loop': 'fenlight',
    },
  })
})

it("keeps the site's password from the upstream", async () => {
  const { ask } = await edgeFor(await serve(echo), { dropAuthorization: true })
  expect((await json(await ask('/', { headers: { authorization: 'Basic a' } }))).headers).not.toHaveProperty(
    'authorization',
  )
})

it.each([{ 'transfer-encoding': 'chunked' }, { 'content-length': 4, connection: 'content-length' }])(
  'frames the body of a GET sent with %j',
  async (headers) => {
    const { ask } = await edgeFor(await serve(echo))
    expect((await json(await ask('/', { headers }, 'data'))).body).toBe('data')
  },
)

it('passes an answer on undecoded and unfollowed, without its hop or cookie domains', async () => {
  const body = gzipSync('moved')
  const cookies = ['a=1; Domain=test; Path=/', 'domain=2;dOmAiN = test']
  const headers = {
    location: '/next',
    'content-encoding': 'gzip',
    'set-cookie': cookies,
    connection: 'x-hop',
    'x-hop': '1',
  }
  const { ask } = await edgeFor(await serve((_, response) => response.writeHead(302, headers).end(body)))
  const answer = await ask()
  expect(answer.statusCode).toBe(302)
  expect(answer.headers).toMatchObject({ location: '/next', 'set-cookie': ['a=1; Path=/', 'domain=2'] })
  expect(answer.headers).not.toHaveProperty('x-hop')
  expect(await buffer(answer)).toEqual(body)
})

it('streams both ways at once', async () => {
  const { open } = await edgeFor(await serve((request, response) => request.pipe(response)))
  const request = open('/', { method: 'POST' })
  request.write('ping')
  const [answer] = await once(request, 'response')
  const chunks = answer[Symbol.asyncIterator]()
  expect(String((await chunks.next()).value)).toBe('ping')
  request.end('pong')
  expect(await text(chunks)).toBe('pong')
})

it('holds the upstream back for a visitor who does not read, then gives up', async () => {
  let sent = 0
  const upstream = await serve()
  const { ask } = await edgeFor(upstream, { idleMs: 300 })
  const asked = ask()
  const [, response] = await once(upstream.server, 'request')
  function* endless() {
    for (const chunk = Buffer.alloc(65_536); ; sent += chunk.length) yield chunk
  }
  await Promise.all([asked, new Promise((resolve) => pipeline(endless(), response, resolve))])
  expect(sent).toBeLessThan(64 * 1024 ** 2)
})

it.each([
  [502, 'hangs up', (request) => request.socket.destroy()],
  [502, 'switches protocols', (_, response) => response.writeHead(101, { connection: 'upgrade', upgrade: 'x' }).end()],
  [502, 'makes up a status', (_, response) => response.writeHead(999).end()],
  [504, 'is silent', () => {}],
])('answers %i when the upstream %s, and frees the slot', async (status, _, handler) => {
  const { ask } = await edgeFor(await serve(handler), { perSite: 1, firstByteMs: status === 504 ? 100 : undefined })
  expect((await ask()).statusCode).toBe(status)
  expect(
    (await ask('/', { method: 'POST', headers: { connection: 'keep-alive' } }, Buffer.alloc(500_000))).statusCode,
  ).toBe(status)
})

it.each([
  ['stalls', (_, response) => response.write('a')],
  ['breaks off', (request, response) => response.write('a', () => request.socket.end())],
])('does not pass a body that %s for whole', async (_, handler) => {
  const { ask } = await edgeFor(await serve(handler), { idleMs: 200 })
  await expect(ask().then(text)).rejects.toMatchObject({ code: 'ECONNRESET' })
})

it.each(['127.0.0.1', 'inside.test'])('does not reach %s unless it is allowed', async (host) => {
  const upstream = await serve(echo)
  const { ask } = await edgeFor({ url: `http://${host}:${upstream.port}` }, { allow: '' })
  const answer = await ask()
  expect([answer.statusCode, await text(answer)]).toEqual([502, expect.stringContaining('private network')])
  expect(upstream.connections).toBe(0)
})

it('ends a loop', async () => {
  expect((await (await edgeFor()).ask()).statusCode).toBe(508)
})

it('reuses its connection and its slot', async () => {
  const upstream = await serve(echo)
  const { ask } = await edgeFor(upstream, { total: 1 })
  for (const method of ['GET', 'POST', 'GET']) {
    expect((await json(await ask('/', { method }, method === 'POST' ? 'a' : undefined))).method).toBe(method)
  }
  expect(upstream.connections).toBe(1)
})

it.each(['before', 'during'])(
  'shares out sockets, and frees those of a visitor who leaves %s the answer',
  async (when) => {
    const upstream = await serve((_, response) => when === 'during' && response.write('a'))
    const { open, ask } = await edgeFor(upstream, { perSite: 1, total: 2 })
    async function hold(site) {
      const visitor = open(site).end()
      const [[, response]] = await Promise.all([
        once(upstream.server, 'request'),
        when === 'during' && once(visitor, 'response'),
      ])
      return { visitor, response }
    }

    const first = await hold('/a')
    expect((await ask('/a')).statusCode).toBe(503)
    await hold('/b')
    expect((await ask('/c')).statusCode).toBe(503)
    first.visitor.destroy()
    await once(first.response, 'close')
    expect((await hold('/a')).response.req.url).toBe('/a')
  },
)

it('frees the slot of an answer that nobody reads', async () => {
  const { url } = await serve(echo)
  const proxier = new Proxier(outboundTo('127.0.0.1'), { total: 1, idleMs: 100 })
  const visit = { site: 'a', clientIp: '203.0.113.7', scheme: 'http', host: 'a.test', dropAuthorization: false }
  const forward = () =>
    proxier.forward({ ...visit, url, request: { headers: {} }, signal: new AbortController().signal })
  const { body } = await forward()
  await expect.poll(() => body.closed).toBe(true)
  expect((await forward()).status).toBe(200)
})
