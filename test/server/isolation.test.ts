import { hash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { startFenlight } from '../support/fenlight.ts'
import { open, send } from '../support/http.ts'
import { makeFolder, removeFolder } from '../support/temp.ts'

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))
const accepting = (encoding) => ({ headers: { 'accept-encoding': encoding } })

const env = { DATA_DIR: makeFolder(), TRUSTED_PROXIES: 'loopback', PREWARM_SIZE: '0', MAX_CONNECTIONS: '20' }
let cdn
beforeAll(async () => {
  cdn = await startFenlight({ env })
})
afterAll(async () => {
  await cdn?.stop()
  removeFolder(env.DATA_DIR)
})

describe('wrong passwords', () => {
  const ask = async (site, client, login, path = '/team/') => {
    const authorization = login && { authorization: `Basic ${btoa(login)}` }
    return cdn.visit(site, path, { headers: { 'x-forwarded-for': client, ...authorization } })
  }
  beforeAll(async () => {
    const files = { 'index.html': 'home', 'team/index.html': 'plan', _headers: '/team/*\n  Basic-Auth: ann:pw bob:pw' }
    for (const site of ['locked', 'other']) await cdn.deploy(site, files, '?settings={"directoryListing":true}')
  })

  it('get 429 after ten, also when sent together, and then a right guess does too', async () => {
    expect((await ask('locked', '192.0.2.1', 'bob:pw')).status).toBe(200)
    const guesses = await Promise.all(times(15, (index) => ask('locked', '192.0.2.1', `ann:${index}`)))
    expect(guesses.map(({ status }) => status).sort()).toEqual([...times(10, () => 401), ...times(5, () => 429)])
    expect(await ask('locked', '192.0.2.1', 'ann:pw')).toMatchObject({ status: 429, headers: { 'retry-after': '60' } })

    const unaffected = [
      ask('locked', '192.0.2.1', 'bob:pw'),
      ask('locked', '192.0.2.1', 'ann:wrong', '/'),
      ask('locked', '192.0.2.2', 'ann:pw'),
      ask('other', '192.0.2.1', 'ann:pw'),
    ]
    expect((await Promise.all(unaffected)).map(({ status }) => status)).toEqual([200, 200, 200, 200])
  })

  it('are not what a visitor without a login sends', async () => {
    for (let turn = 0; turn < 15; turn++) expect((await ask('locked', '192.0.2.3')).status).toBe(401)
    expect((await ask('locked', '192.0.2.3', 'ann:pw')).status).toBe(200)
  })

  it('count in a listing, which shows more to a right one', async () => {
    await cdn.deploy(
      'listed',
      { 'a.txt': '', _headers: '/a.txt\n  Basic-Auth: ann:pw' },
      '?settings={"directoryListing":true}',
    )
    for (let turn = 0; turn < 10; turn++) await ask('listed', '2001:db8::1', `ann:${turn}`, '/')
    expect((await ask('listed', '2001:db8::2', 'ann:pw', '/')).status).toBe(429)
  })
})

describe('a damaged object', () => {
  function damage(content, ending) {
    const name = hash('sha256', content)
    const folder = join(cdn.dataDir, 'cold/blobs', name.slice(0, 2))
    const isWanted = (file) => (ending ? file.startsWith(name) && file.endsWith(ending) : file === name)
    const file = join(folder, readdirSync(folder).find(isWanted))
    const bytes = readFileSync(file)
    bytes[bytes.length >> 1] ^= 1
    writeFileSync(file, bytes)
  }

  it.each([
    [['.br'], 'br'],
    [['.gz'], 'gzip'],
    [[''], 'identity'],
    [['', '.br'], 'br'],
  ])('%j is replaced by a whole form', async (endings, encoding) => {
    const text = randomBytes(5000).toString('hex')
    await cdn.deploy('damaged', { 'index.html': text })
    for (const ending of endings) damage(text, ending)
    for (const _ of [1, 2])
      expect(await cdn.visit('damaged', '/', accepting(encoding))).toMatchObject({ status: 200, text })
    expect((await cdn.visit('damaged', '/', { headers: { range: 'bytes=10-19' } })).text).toBe(text.slice(10, 20))
  })

  it('is a 503, never wrong bytes, if no form is whole', async () => {
    const text = randomBytes(5000).toString('hex')
    await cdn.deploy('damaged', { 'index.html': text })
    for (const ending of ['', '.br', '.gz']) damage(text, ending)
    expect((await cdn.visit('damaged', '/', accepting('br'))).status).toBe(503)
    expect(cdn.output()).toContain('is damaged')
  })

  it('that is streamed costs one answer', async () => {
    const text = randomBytes(12_000_000).toString('hex')
    await cdn.deploy('damaged', { 'big.txt': text })
    damage(text, '.br')
    await expect(cdn.visit('damaged', '/big.txt', accepting('br'))).rejects.toThrow()
    expect((await cdn.visit('damaged', '/big.txt', accepting('br'))).text === text).toBe(true)
  })
})

describe('under sites.<base>', () => {
  it.each([
    ['3 MiB is cached', 'a{background:url(/a.svg);margin:0 auto 0 auto;color:#123456}\n'.repeat(50_000), 'br'],
    ['6 MiB is streamed', 'a{background:url(/a.svg);margin:0 auto 0 auto;color:#123456}\n'.repeat(100_000), 'gzip'],
    ['what grows too large is streamed', 'url(/)'.repeat(300_000), 'gzip'],
  ])('%s, and compressed', async (_, css, encoding) => {
    await cdn.deploy('styled', { 'a.css': css })
    const expected = css.replaceAll('url(/', 'url(/localhost/styled/')
    const encoded = await cdn.visit('sites', '/localhost/styled/a.css', accepting('br, gzip'))
    const plain = await cdn.visit('sites', '/localhost/styled/a.css')
    expect([encoded.headers['content-encoding'], encoded.text === expected, plain.text === expected]).toEqual([
      encoding,
      true,
      true,
    ])
    expect(encoded.headers.etag).not.toBe(plain.headers.etag)
  })
})

describe('after a restart', () => {
  it("a replaced deploy's script is served under that deploy's guards, and many rules keep their order", async () => {
    const guarded = { 'team/a.3f2a9c1b.js': 'secret', _headers: '/team/*\n  Basic-Auth: ann:pw' }
    await cdn.deploy('app', { 'app.3f2a9c1b.js': 'old', 'é.3f2a9c1b.js': 'accent', 'favicon.ico': 'icon', ...guarded })
    const _redirects = `${times(20_000, (index) => `/from/${index % 10_000} /to/${index}\n`).join('')}`
    const _headers = `${times(3, (index) => `/from/*\n  X-Block: ${index}\n`).join('')}/shut\n  Basic-Auth: a:b`
    await cdn.deploy('app', { 'index.html': 'new', _redirects, _headers })
    await cdn.stop()
    cdn = await startFenlight({ env })

    const paths = [
      '/app.3f2a9c1b.js',
      '/%C3%A9.3f2a9c1b.js',
      '/team/a.3f2a9c1b.js',
      '/b.3f2a9c1b.js',
      '/favicon.ico',
      '/shut',
    ]
    const answers = await Promise.all(paths.map((path) => cdn.visit('app', path)))
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 401, 404, 404, 401])
    expect(answers[0].text).toBe('old')
    expect((await cdn.visit('app', '/from/9999')).headers).toMatchObject({ location: '/to/9999', 'x-block': '2' })
  })
})

describe('with MAX_CONNECTIONS open', () => {
  const request = (localAddress) => ({ agent: false, localAddress, headers: { host: 'film.localhost' } })
  beforeAll(() => cdn.deploy('film', { 'index.html': 'home', 'film.mp4': Buffer.alloc(30_000_000) }))

  it('the oldest idle connection makes room', async () => {
    const sockets = []
    onTestFinished(() => sockets.forEach((socket) => void socket.destroy()))
    for (let count = 0; count < 50; count++) {
      sockets.push(
        connect(cdn.ports.edge, '127.0.0.1')
          .on('error', () => {})
          .resume(),
      )
      await once(sockets.at(-1), 'connect')
    }
    await expect.poll(() => sockets.map((socket) => socket.closed)).toEqual(times(50, (index) => index < 30))
    expect((await send(cdn.ports.edge, '/', request())).text).toBe('home')
  })

  it('a client whose connections are all busy gets no more, and gives one up to another', async () => {
    const downloads = []
    onTestFinished(() => downloads.forEach((response) => void response.destroy()))
    for (let count = 0; count < 20; count++) downloads.push(await open(cdn.ports.edge, '/film.mp4', request()))
    await expect(send(cdn.ports.edge, '/', request())).rejects.toThrow()
    expect((await send(cdn.ports.edge, '/', request('127.0.0.2'))).text).toBe('home')
    await expect(downloads[0].toArray()).rejects.toThrow()
    expect(Buffer.concat(await downloads[1].toArray())).toHaveLength(30_000_000)
  })
})
