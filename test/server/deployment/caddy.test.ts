import { once } from 'node:events'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { BASE, NEEDS, useCluster } from '../../control/domains/cluster.ts'
import { serve } from '../../net/servers.ts'
import { condaProgram, findBinary, lacks } from '../../support/binaries.ts'
import { ADMIN_TOKEN, tarOf } from '../../support/fenlight.ts'
import { send } from '../../support/http.ts'
import { makeFolder, removeFolder } from '../../support/temp.ts'
import { startCaddy } from './caddy.ts'

const PAGE = `<p>${'Hello over HTTPS. '.repeat(200)}</p>`
const BLOG = `blog.${BASE}`
const NO_CERTIFICATE = /tlsv1 alert internal error/

describe.skipIf(lacks({ ...NEEDS, caddy: 'caddy' }))("the Caddyfile in Debian's Caddy", () =>
  suite(findBinary('caddy')),
)
describe.skipIf(lacks({ ...NEEDS, [condaProgram('caddy')]: 'caddy' }))("the Caddyfile in conda-forge's Caddy", () =>
  suite(condaProgram('caddy')),
)

function suite(program) {
  const cluster = useCluster()
  const shared = { DOMAIN: 'https://panel.test', TRUSTED_PROXIES: 'loopback', OUTBOUND_ALLOW: '127.0.0.1' }
  let DATA_DIR
  let control
  let edges
  let caddy
  let variables

  function startEdge(HOST, env) {
    const own = { HOST, CACHE_DIR: `${DATA_DIR}/${HOST}`, TRACE_REQUESTS: 'true' }
    return cluster.start('edge', { ...shared, DATA_DIR, ...own, ...env })
  }
  /** The second has the port of the first, as replicas do. */
  const startSecondEdge = (env) => startEdge('127.0.0.2', { PORT: String(edges[0].ports.edge), ...env })

  const api = (method, path, body) =>
    caddy.visit(BASE, `/api${path}`, { method, body, headers: { authorization: `Bearer ${ADMIN_TOKEN}` } })
  const statusesOf = async (proxy, path) => {
    const answers = []
    for (let n = 0; n < 6; n++) answers.push((await proxy.visit(BLOG, path)).status)
    return new Set(answers)
  }
  async function expectBalanced(proxy, path) {
    const served = async () => {
      expect(await statusesOf(proxy, path)).toEqual(new Set([404]))
      return edges.map((edge) => edge.output().includes(path))
    }
    await expect.poll(served).toEqual([true, true])
  }

  beforeAll(async () => {
    DATA_DIR = makeFolder()
    control = await cluster.start('control', { ...shared, DATA_DIR })
    edges = [await startEdge('127.0.0.1')]
    edges.push(await startSecondEdge({ SHUTDOWN_DELAY: '600' }))
    const { edge } = edges[0].ports
    variables = { BASE_HOST: BASE, DOMAIN: shared.DOMAIN, CONTROL: `127.0.0.1:${control.ports.control}` }
    caddy = await startCaddy({ ...variables, EDGES: `127.0.0.1:${edge} 127.0.0.2:${edge}` }, program)
    const files = { 'index.html': PAGE, health: 'Mine', 'api/sites': 'Mine', 'api/domain/registered': 'Mine' }
    expect((await api('PUT', '/sites/blog', await tarOf(files))).status).toBe(200)
  })
  afterAll(async () => {
    await caddy?.stop()
    await Promise.all([control, ...(edges ?? [])].map((server) => server?.stop('SIGKILL')))
    removeFolder(DATA_DIR)
  })

  it('serves a domain over HTTPS and HTTP/2 from its verification to its release', async () => {
    const claimed = await api('PUT', '/domains/shop.test', JSON.stringify({ site: 'blog', proof: true }))
    const { dns } = JSON.parse(claimed.text)
    await expect(caddy.visit('shop.test')).rejects.toThrow(NO_CERTIFICATE)

    await cluster.dns.set({ [dns.txtName]: { txt: dns.txtValue }, 'shop.test': { cname: dns.cnameTarget } })
    expect(JSON.parse((await api('POST', '/domains/shop.test/verify')).text).verified).toBe(true)
    await expect.poll(() => caddy.visit('shop.test')).toMatchObject({ status: 200, protocol: 'h2', text: PAGE })

    await api('DELETE', '/domains/shop.test')
    const twice = async () => [(await caddy.visit('shop.test')).status, (await caddy.visit('shop.test')).status]
    await expect.poll(twice).toEqual([404, 404])
  })

  it.each([`nobody.${BASE}`, `a.${BLOG}`, 'stranger.test'])('gets no certificate for %s', async (host) => {
    await expect(caddy.visit(host)).rejects.toThrow(NO_CERTIFICATE)
  })

  it("sends control's hosts to control, and every path of a site to the site", async () => {
    for (const host of [BASE, 'panel.test']) expect((await caddy.visit(host, '/api/sites')).status).toBe(401)
    for (const path of ['/health', '/api/sites', '/api/domain/registered']) {
      expect((await caddy.visit(BLOG, path, { headers: { 'x-forwarded-host': BASE } })).text).toBe('Mine')
    }
  })

  it('redirects HTTP to HTTPS', async () => {
    const { status, headers } = await send(caddy.ports.http, '/a?b=1', { headers: { host: BLOG } })
    expect([status, headers.location]).toEqual([
      308,
      expect.stringMatching(/^https:\/\/blog\.host\.test(:\d+)?\/a\?b=1$/),
    ])
  })

  it.each([{}, { 'accept-encoding': 'br' }, { range: 'bytes=3-7' }])(
    'passes bytes on as they are for %j',
    async (headers) => {
      const [direct, proxied] = [
        await edges[0].visit(BLOG, '/', { headers }),
        await caddy.visit(BLOG, '/', { headers }),
      ]
      expect(proxied.raw).toEqual(direct.raw)
      for (const name of ['etag', 'content-length', 'content-encoding'])
        expect(proxied.headers[name]).toBe(direct.headers[name])
    },
  )

  it('passes a WebSocket on, and does not repeat a request whose backend drops after its headers', async () => {
    let calls = 0
    const backend = await serve((_, response) => {
      calls++
      response.socket.end('HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\n')
    })
    new WebSocketServer({ server: backend.server }).on('connection', (socket) => socket.send('hello'))
    await control.deploy('app', { _redirects: `/* ${backend.url}/:splat 200` })
    const host = `app.${BASE}`
    for (const edge of edges) await expect.poll(async () => (await edge.visit(host, '/%')).status).toBe(400)

    const socket = new WebSocket(`wss://127.0.0.1:${caddy.ports.https}/`, {
      ca: caddy.ca,
      servername: host,
      headers: { host },
    })
    expect(String((await once(socket, 'message'))[0])).toBe('hello')
    socket.terminate()
    // Caddy may cut the stream with or without an error, but never gives the whole of it.
    for (let turn = 0; turn < 4; turn++) await caddy.visit(host).catch(() => {})
    expect(calls).toBe(4)
  })

  it('balances over listed edges, and leaves out one that is draining', async () => {
    await expectBalanced(caddy, '/listed')
    edges[1].signal('SIGTERM')
    // Twice, as Caddy logs a failed check before it acts on it.
    await caddy.waitFor(/"status_code":503.*127\.0\.0\.2[\s\S]*"status_code":503.*127\.0\.0\.2/)
    expect(await statusesOf(caddy, '/draining')).toEqual(new Set([404]))
    expect((await edges[1].stop('SIGKILL')).output).not.toContain('/draining')
  })

  it('finds edges through DNS, as under compose, and loses no request to one that dies', async () => {
    edges[1] = await startSecondEdge()
    await cluster.dns.set({ 'edge.test': { a: ['127.0.0.1', '127.0.0.2'] } })
    const discovery = {
      EDGE_DISCOVERY: 'dns',
      EDGES: 'edge.test.',
      EDGE_DNS_OPTIONS: `resolvers ${cluster.dns.address}`,
    }
    const proxy = await startCaddy({ ...variables, ...discovery, DOMAIN: '', EDGE_PORT: edges[0].ports.edge }, program)
    onTestFinished(() => proxy.stop())
    await expectBalanced(proxy, '/discovered')
    await edges[1].stop('SIGKILL')
    expect(await statusesOf(proxy, '/')).toEqual(new Set([200]))
    expect((await send(proxy.ports.ask, '/health')).status).toBe(200)
  })

  it('obtains certificates while control is down', async () => {
    await control.deploy('late', { 'index.html': 'Late' })
    await control.stop()
    await expect.poll(() => caddy.visit(`late.${BASE}`)).toMatchObject({ text: 'Late' })
  })
}
