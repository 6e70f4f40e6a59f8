import { hash, randomBytes } from 'node:crypto'
import { createServer } from 'node:http'
import { SignJWT } from 'jose'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { lacks } from '../support/binaries.ts'
import { CHROMIUM, launchBrowser } from '../support/browser.ts'
import { startFenlight } from '../support/fenlight.ts'
import { send } from '../support/http.ts'
import { listen } from '../support/ports.ts'

const css = 'a { color: teal }\n'.repeat(500)
const basic = (login) => ({ headers: { authorization: `Basic ${btoa(login)}` } })
const upstream = createServer((request, response) => {
  if (request.url === '/away') return response.writeHead(302, { location: 'https://elsewhere.example/' }).end()
  if (request.url === '/bold') {
    const download = `attachment; filename="${Buffer.from('日.txt').toString('latin1')}"`
    const lines = [
      'HTTP/1.1 200 OK',
      'Connection: close',
      'Content-Length: 2',
      `Content-Disposition: ${download}`,
      'Vary: Origin',
    ]
    const bold = [
      'Cache-Control: public, no-store',
      'CDN-Cache-Control: max-age=60',
      'Service-Worker-Allowed: /',
      'X-Accel-Redirect: /x',
    ]
    return request.socket.end([...lines, ...bold, 'Location: /login', '', 'ok'].join('\r\n'), 'latin1')
  }
  request.pipe(response.writeHead(201, { 'x-asked': `${request.method} ${request.url}` }))
})
let cdn
let upstreamPort

beforeAll(async () => {
  upstreamPort = await listen(upstream)
  cdn = await startFenlight({ env: { OUTBOUND_ALLOW: `127.0.0.1:${upstreamPort}`, TRUSTED_PROXIES: '127.0.0.1' } })
})
afterAll(async () => {
  await cdn?.stop()
  upstream.close()
})

describe('HTTP', () => {
  const video = randomBytes(3 * 2 ** 20)
  const get = (path, headers, method) => cdn.visit('http', path, { headers, method })
  beforeAll(() =>
    cdn.deploy('http', {
      'index.html': 'home',
      '404.html': 'lost',
      'a.css': css,
      'same-bytes.png': css,
      'film.mp4': video,
      'empty.txt': '',
      'latin.txt': Buffer.from('caf\xe9', 'latin1'),
      'cafe\u0301.txt': 'decomposed',
      health: 'mine',
    }),
  )

  it('gives each encoding its own strong ETag, and a 304 for it', async () => {
    const etags = new Set()
    for (const encoding of ['br', 'gzip', 'identity']) {
      const { headers, text, raw } = await get('/a.css', { 'accept-encoding': encoding })
      expect([text, headers['content-encoding'] ?? 'identity']).toEqual([css, encoding])
      expect(headers).toMatchObject({ vary: 'Accept-Encoding', 'content-length': String(raw.length) })
      etags.add(headers.etag)
      const again = await get('/a.css', { 'accept-encoding': encoding, 'if-none-match': `"other", W/${headers.etag}` })
      expect(again.status).toBe(304)
      expect(again.headers).toMatchObject({
        etag: headers.etag,
        vary: headers.vary,
        'cache-control': headers['cache-control'],
      })
    }
    expect(etags.size).toBe(3)
  })

  it('does not compress a type that is compressed already', async () => {
    expect((await get('/same-bytes.png', { 'accept-encoding': 'br' })).headers).not.toHaveProperty('content-encoding')
  })

  it('serves a range only while If-Range holds', async () => {
    const { etag } = (await get('/film.mp4', {}, 'HEAD')).headers
    const part = await get('/film.mp4', { range: 'bytes=2000000-2000099', 'if-range': etag })
    expect([part.status, part.headers['content-range']]).toEqual([206, `bytes 2000000-2000099/${video.length}`])
    expect(part.bytes).toEqual(video.subarray(2000000, 2000100))
    const whole = await get('/film.mp4', { range: 'bytes=0-9', 'if-range': '"older"' })
    expect([whole.status, whole.bytes.equals(video)]).toEqual([200, true])
    expect((await get('/empty.txt', { range: 'bytes=0-' })).status).toBe(416)
  })

  it('keeps video out of memory', async () => {
    await get('/film.mp4')
    await expect.poll(async () => (await get('/film.mp4')).headers['x-cache-tier']).toBe('warm')
    expect((await get('/film.mp4')).headers['x-cache-tier']).toBe('warm')
  })

  it('answers HEAD with the headers of GET', async () => {
    await get('/a.css')
    const [head, full] = [await get('/a.css', {}, 'HEAD'), await get('/a.css')]
    expect([head.text, { ...head.headers, date: '' }]).toEqual(['', { ...full.headers, date: '' }])
  })

  it('never answers a 404 page with 304 or 206', async () => {
    expect(await get('/nothing', { 'if-none-match': '*', range: 'bytes=0-1' })).toMatchObject({
      status: 404,
      text: 'lost',
    })
  })

  it.each([
    ['/empty.txt', 200, ''],
    ['/caf%C3%A9.txt', 200, 'decomposed'],
    ['/x/../../../index.html', 200, 'home'],
    ['/health', 200, 'mine'],
    ['/api/domain/registered?domain=localhost', 404, 'lost'],
    ['http://http.localhost/index.html', 200, 'home'],
  ])('answers %s', async (path, status, text) => {
    expect(await get(path)).toMatchObject({ status, text })
  })

  it('claims UTF-8 only of UTF-8', async () => {
    expect((await get('/latin.txt')).headers['content-type']).toBe('text/plain')
  })

  it('refuses other methods on a path that it has just served', async () => {
    await get('/index.html')
    expect((await get('/index.html', {}, 'POST')).status).toBe(405)
  })

  it.each(['127.0.0.1', 'localhost:3001', 'edge', '[::1]:80'])('tells its health on the host %s', async (host) => {
    expect((await send(cdn.ports.edge, '/health', { headers: { host } })).json).toMatchObject({ status: 'ok' })
  })

  it.each(['nobody.localhost', 'nobody.example'])('has no site at %s', async (host) => {
    expect((await cdn.visit(host, '/health')).status).toBe(404)
  })
})

describe('a change', () => {
  it('is seen by the very next request', async () => {
    expect((await cdn.visit('next')).status).toBe(404)
    for (let n = 0; n < 10; n++) {
      await cdn.deploy('next', { 'index.html': `v${n}` })
      expect([(await cdn.visit('next')).text, (await cdn.visit('next')).text]).toEqual([`v${n}`, `v${n}`])
    }
    await cdn.api('PUT', '/domains/next.example', { site: 'next' })
    expect((await cdn.visit('next.example')).text).toBe('v9')
    await cdn.api('DELETE', '/sites/next')
    expect([(await cdn.visit('next')).status, (await cdn.visit('next.example')).status]).toEqual([404, 404])
  })

  it("leaves the replaced deploy's hashed assets, under the new access rules", async () => {
    const asset = '/assets/app-4f9c2d7be1.js'
    await cdn.deploy('leftover', { 'index.html': '1', [asset.slice(1)]: 'old code', 'plain.js': 'old' })
    await cdn.deploy('leftover', { 'index.html': '2', _redirects: '/* /index.html 200' })
    expect((await cdn.visit('leftover', asset)).text).toBe('old code')
    expect((await cdn.visit('leftover', '/plain.js')).text).toBe('2')
    await cdn.deploy('leftover', { 'index.html': '3', _headers: '/*\n  Basic-Auth: ann:pw' })
    expect((await cdn.visit('leftover', asset)).status).toBe(401)
    expect((await cdn.visit('leftover', asset, basic('ann:pw'))).text).toBe('old code')
  })
})

describe('guards', () => {
  it('hold at every address of a file', async () => {
    const files = { 'index.html': 'home', 'team/plan.html': 'secret' }
    const open = await cdn.deploy('guarded', files)
    const olderHost = new URL(open.deployUrl).hostname
    expect((await cdn.visit(olderHost, '/team/plan')).text).toBe('secret')
    const live = await cdn.deploy('guarded', {
      ...files,
      _headers: '/team/*\n  Basic-Auth: ann:pw',
      _redirects: '/back /team/plan.html 200',
    })
    await cdn.api('PUT', '/domains/guarded.example', { site: 'guarded' })

    for (const [host, path] of [
      ['guarded', '/team/plan.html'],
      ['guarded', '//%74eam/./plan'],
      ['guarded', '/back'],
      ['guarded.example', '/team/plan'],
      [olderHost, '/team/plan'],
      [new URL(live.deployUrl).hostname, '/team/plan'],
      ['sites', '/did:web:localhost/guarded/team/plan'],
      ['sites', `/localhost/guarded@${open.deploy}/team/plan`],
    ]) {
      const admitted = await cdn.visit(host, path, basic('ann:pw'))
      expect([path, admitted.text, admitted.headers['cache-control']]).toEqual([
        path,
        'secret',
        expect.stringContaining('private'),
      ])
      expect([path, (await cdn.visit(host, path)).status]).toEqual([path, 401])
    }
  })

  it("admit a role only with the site's present secret", async () => {
    await cdn.deploy('roles', {
      'staff/index.html': 'secret',
      'login.html': 'login',
      _redirects: '/staff/* 200! Role=staff\n/staff/* /login.html 401!',
    })
    const { secret } = (await cdn.api('PUT', '/sites/roles/role-secret')).json
    const jwt = await new SignJWT({ app_metadata: { roles: ['staff'] } })
      .setProtectedHeader({ alg: 'HS256' })
      .setExpirationTime('1h')
      .sign(Buffer.from(secret))
    const visit = async (cookie) => (await cdn.visit('roles', '/staff/', { headers: { cookie } })).text
    expect([await visit(`nf_jwt=${jwt}`), await visit('a=b')]).toEqual(['secret', 'login'])
    await cdn.api('DELETE', '/sites/roles/role-secret')
    expect(await visit(`nf_jwt=${jwt}`)).toBe('login')
  })
})

describe('rules', () => {
  it('take the scheme from a trusted proxy only', async () => {
    await cdn.deploy('scheme', {
      'index.html': 'home',
      _redirects: 'http://scheme.localhost/* https://scheme.localhost/:splat 301!',
    })
    const headers = { 'x-forwarded-proto': 'https' }
    expect((await cdn.visit('scheme', '/', { headers })).status).toBe(200)
    expect((await cdn.visit('scheme', '/')).status).toBe(301)
  })

  it("hold an upstream's headers to the site's guards and to a shared origin", async () => {
    await cdn.deploy('bold', {
      _redirects: `/* /de.html 200 Language=de\n/* http://127.0.0.1:${upstreamPort}/:splat 200`,
      _headers: '/*\n  Basic-Auth: ann:pw',
    })
    const { text, headers } = await cdn.visit('sites', '/localhost/bold/bold', basic('ann:pw'))
    expect([text, Buffer.from(headers['content-disposition'], 'latin1').toString()]).toEqual([
      'ok',
      'attachment; filename="日.txt"',
    ])
    expect(headers).toMatchObject({
      'cache-control': 'private, no-store',
      vary: expect.stringMatching(/^Origin, .*accept-language/),
      location: '/localhost/bold/login',
    })
    expect(Object.keys(headers).filter((name) => /^(cdn|service|x-accel)/.test(name))).toEqual([])
  })

  it('proxy both ways, and pass redirects on', async () => {
    await cdn.deploy('proxy', {
      _redirects: `/api/* http://127.0.0.1:${upstreamPort}/:splat 200\n/self/* http://127.0.0.1:${cdn.ports.control}/:splat 200`,
    })
    const body = randomBytes(2 ** 20)
    const echoed = await cdn.visit('proxy', '/api/items?a=1', { method: 'PUT', body })
    expect([echoed.status, echoed.headers['x-asked'], echoed.bytes.equals(body)]).toEqual([201, 'PUT /items?a=1', true])
    expect((await cdn.visit('proxy', '/api/away')).headers.location).toBe('https://elsewhere.example/')
    expect((await cdn.visit('proxy', '/api/x', { method: 'HEAD' })).status).toBe(201)
    expect((await cdn.visit('proxy', '/self/api/health')).status).toBe(502)
  })
})

describe('path hosting', () => {
  const pixel = '<svg xmlns="http://www.w3.org/2000/svg" width="4" height="4"/>'
  const prefix = '/did:web:localhost/paths'
  beforeAll(() =>
    cdn.deploy('paths', {
      'index.html': `<link rel="stylesheet" href="/site.css"><a href="/old">Go</a><img srcset="/one.svg 1x, /two.svg 2x" alt="">
        <p style="background: url(/inline.svg)">x</p>${'<!-- filler -->'.repeat(50)}`,
      'site.css': '@import "/more.css"; body { background: url("/back.svg") }',
      'more.css': 'a { color: rgb(1, 2, 3) }',
      'new/index.html': '<title>Arrived</title>',
      'large.html': `<a href="/x">${'y'.repeat(3 * 2 ** 20)}`,
      ...Object.fromEntries(['one', 'two', 'inline', 'back'].map((name) => [`${name}.svg`, pixel])),
      _redirects: '/old /new',
    }),
  )

  it.each([
    [`${prefix}?a=1`, 301, `${prefix}/?a=1`],
    [`${prefix}/old`, 301, `${prefix}/new`],
    ['/did%3Aweb%3Alocalhost/paths/', 200, undefined],
    ['/did:web:localhost/nothing/', 404, undefined],
    ['/not_a_handle/paths/', 400, undefined],
    ['/did:web:localhost/%2e%2e/', 400, undefined],
    ['/', 404, undefined],
  ])('answers %s with %i', async (path, status, location) => {
    const response = await cdn.visit('sites', path)
    expect([response.status, response.headers.location]).toEqual([status, location])
  })

  it('gives a rewritten page its own ETag, and leaves the original alone', async () => {
    const headers = { 'accept-encoding': 'br' }
    const [rewritten, original] = [
      await cdn.visit('sites', `${prefix}/`, { headers }),
      await cdn.visit('paths', '/', { headers }),
    ]
    expect(rewritten.text.replaceAll(prefix, '')).toBe(original.text)
    expect(rewritten.headers).toMatchObject({
      'content-encoding': 'br',
      etag: expect.not.stringContaining(original.headers.etag),
    })
    const again = await cdn.visit('sites', `${prefix}/`, {
      headers: { ...headers, 'if-none-match': rewritten.headers.etag },
    })
    expect(again.status).toBe(304)
  })

  it('rewrites a large page as it sends it', async () => {
    const { text } = await cdn.visit('sites', `${prefix}/large.html`)
    expect([text.slice(0, 40), text.length]).toEqual([`<a href="${prefix}/x">yyy`, 13 + prefix.length + 3 * 2 ** 20])
  })

  it.skipIf(lacks(CHROMIUM))('works in Chromium', async ({ onTestFinished }) => {
    const browser = await launchBrowser()
    onTestFinished(() => browser.close())
    const page = await browser.newPage()
    const loaded = []
    page.on('response', (response) => response.ok() && loaded.push(new URL(response.url()).pathname))
    await page.goto(`http://sites.localhost:${cdn.ports.edge}${prefix}/`)
    const wanted = ['', 'site.css', 'more.css', 'one.svg', 'inline.svg', 'back.svg'].map((path) => `${prefix}/${path}`)
    await expect.poll(() => loaded.toSorted()).toEqual(wanted.sort())
    await page.click('a')
    await page.waitForURL(`**${prefix}/new/`)
    expect(await page.title()).toBe('Arrived')
  })

  it.skipIf(lacks(CHROMIUM))("does not let a stylesheet's integrity block it", async ({ onTestFinished }) => {
    const css = 'p{color:rgb(1, 2, 3);background:url(/a.svg)}'
    const link = `<link rel=stylesheet href=/a.css integrity="sha256-${hash('sha256', css, 'base64')}">`
    await cdn.deploy('hashed', { 'index.html': `${link}<p>Styled`, 'a.css': css })
    const browser = await launchBrowser()
    onTestFinished(() => browser.close())
    const page = await browser.newPage()
    await page.goto(`http://sites.localhost:${cdn.ports.edge}/localhost/hashed/`)
    expect(await page.evaluate(() => getComputedStyle(document.querySelector('p')).color)).toBe('rgb(1, 2, 3)')
  })
})
