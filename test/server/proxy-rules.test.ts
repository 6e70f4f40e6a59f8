import { once } from 'node:events'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { echo, serve } from '../net/servers.ts'
import { startFenlight } from '../support/fenlight.ts'
import { open } from '../support/http.ts'

const env = { OUTBOUND_ALLOW: '127.0.0.1' }
let cdn
beforeAll(async () => {
  cdn = await startFenlight({ env })
})
afterAll(() => cdn?.stop())

/** Puts a new upstream's /v1/ under the site's /api/. */
async function proxyTo(handler, files = {}, server = cdn) {
  const upstream = await serve(handler)
  await server.deploy('app', { 'index.html': 'home', _redirects: `/api/* ${upstream.url}/v1/:splat 200`, ...files })
  return upstream
}

function dial(path, headers = {}, server = cdn) {
  const socket = new WebSocket(`ws://127.0.0.1:${server.ports.edge}${path}`, ['chat'], {
    headers: { host: 'app.localhost', ...headers },
  })
  onTestFinished(() => socket.terminate())
  return socket.on('error', () => {})
}

const refusalOf = async (socket) => (await once(socket, 'unexpected-response'))[1]

async function echoingSockets(files, server) {
  const upstream = await proxyTo(echo, files, server)
  return new WebSocketServer({ server: upstream.server }).on('connection', (socket, { url, headers }) => {
    socket.send(JSON.stringify({ url, headers }))
    socket.on('message', (data) => socket.send(data))
  })
}

describe('a WebSocket', () => {
  it('passes both ways, behind the guards, and ends when either side does', async () => {
    const sockets = await echoingSockets({ _headers: '/api/*\n  Basic-Auth: ann:pw' })
    expect((await refusalOf(dial('/api/live'))).statusCode).toBe(401)

    const login = { authorization: `Basic ${btoa('ann:pw')}` }
    const socket = dial('/api/live?room=1', login)
    const seen = JSON.parse((await once(socket, 'message'))[0])
    expect([seen.url, seen.headers.authorization, socket.protocol]).toEqual(['/v1/live?room=1', undefined, 'chat'])
    const large = Buffer.alloc(5_000_000, 'ab')
    socket.send(large)
    expect((await once(socket, 'message'))[0].equals(large)).toBe(true)
    socket.terminate()
    await expect.poll(() => sockets.clients.size).toBe(0)

    const second = dial('/api/live', login)
    await once(second, 'message')
    for (const client of sockets.clients) client.terminate()
    await once(second, 'close')
  })

  it('counts as a proxied request while it is open', async () => {
    await echoingSockets()
    const opened = Array.from({ length: 128 }, () => dial('/api/live'))
    await Promise.all(opened.map((socket) => once(socket, 'open')))
    expect((await refusalOf(dial('/api/live'))).statusCode).toBe(503)
    opened[0].close()
    await expect.poll(async () => (await cdn.visit('app', '/api/')).status).toBe(200)
  })

  it('gets the usual answer from a file, a blocked address, or an upstream that declines', async () => {
    const film = Buffer.alloc(20_000_000, 'film')
    const upstream = await serve((_, response) => response.writeHead(403).end('no'))
    const _redirects = `/api/* ${upstream.url}/:splat 200\n/inside http://127.0.0.2:1/ 200`
    await cdn.deploy('app', { 'film.mp4': film, _redirects })
    expect(await text(await refusalOf(dial('/api/live')))).toBe('no')
    expect(await text(await refusalOf(dial('/inside')))).toContain('private network')
    expect(Buffer.concat(await (await refusalOf(dial('/film.mp4'))).toArray()).equals(film)).toBe(true)
  })

  it('does not hold up a shutdown', async () => {
    const own = await startFenlight({ env: { ...env, SHUTDOWN_TIMEOUT: '600' } })
    await echoingSockets({}, own)
    await once(dial('/api/live', {}, own), 'open')
    expect((await own.stop()).code).toBe(0)
  })

  it('is the only protocol that is switched to: an offer of h2c is passed over, with its body', async () => {
    await proxyTo(echo)
    const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': '' }
    const answer = await cdn.visit('app', '/api/a', { method: 'POST', headers, body: 'data' })
    expect(JSON.parse(answer.text)).toMatchObject({ url: '/v1/a', body: 'data' })
  })
})

it("sends an upstream's headers before its first event, byte for byte", async () => {
  const name = Buffer.from('é').toString('latin1')
  await proxyTo((_, response) => response.writeHead(200, { 'x-name': name }).write('', 'latin1'))
  const response = await open(cdn.ports.edge, '/api/events', { headers: { host: 'app.localhost' } })
  expect([response.statusCode, response.headers['x-name']]).toEqual([200, name])
  response.destroy()
})

it("maps an upstream's Location back under the rule", async () => {
  const upstream = await proxyTo(({ headers }, response) => response.writeHead(302, { location: headers.to }).end())
  const locations = {
    [`${upstream.url}/v1/next?a=1#b`]: '/api/next?a=1#b',
    [`//${upstream.host}/v1/`]: '/api/',
    [`https://${upstream.host}/v1/next`]: '/api/next',
    '/v1/next': '/api/next',
    next: 'next',
    '/login': '/login',
    [`${upstream.url}/v10/next`]: `${upstream.url}/v10/next`,
    [`https://${upstream.host}/v1/a`]: `https://${upstream.host}/v1/a`,
    'https://other.test/v1/next': 'https://other.test/v1/next',
  }
  for (const [to, location] of Object.entries(locations)) {
    expect((await cdn.visit('app', '/api/a', { headers: { to } })).headers.location).toBe(location)
  }
  const prefixed = await cdn.visit('sites', '/localhost/app/api', { headers: { to: '/v1/next' } })
  expect(prefixed.headers.location).toBe('/localhost/app/api/next')

  await cdn.deploy('app', { _redirects: `/* ${upstream.url}/v1/:splat 200` })
  expect((await cdn.visit('app', '/a', { headers: { to: '/v1//other.test' } })).headers.location).toBe('/other.test')
})

it("keeps repeated slashes inside a proxy's splat, where guards see them as one", async () => {
  await proxyTo(echo, { _headers: '/api/a/shut\n  Basic-Auth: ann:pw' })
  const urls = {
    '/api/fetch/https://a.test//b//': '/v1/fetch/https://a.test//b//',
    '//api//a/b': '/v1/a/b',
    '/api/a//../b': '/v1/b',
  }
  for (const [path, url] of Object.entries(urls)) expect(JSON.parse((await cdn.visit('app', path)).text).url).toBe(url)
  expect((await cdn.visit('app', '/api/a//shut')).status).toBe(401)
})

it('refuses two Host headers, also for an answer that it remembers', async () => {
  await cdn.deploy('app', { 'index.html': 'home' })
  await cdn.visit('app')
  for (const port of [cdn.ports.edge, cdn.ports.control]) {
    const socket = connect(port, '127.0.0.1')
    socket.write('GET / HTTP/1.1\r\nHost: app.localhost\r\nhOST: demo.localhost\r\n\r\n')
    expect(await text(socket)).toMatch(/^HTTP\/1.1 400 /)
  }
})
