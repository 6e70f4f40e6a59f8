import { randomBytes } from 'node:crypto'
import { setMaxListeners } from 'node:events'
import { finished } from 'node:stream/promises'
import { brotliCompressSync, constants, gzipSync } from 'node:zlib'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { serveFolder } from '../../src/cli/local-server.ts'
import { lacks } from '../support/binaries.ts'
import { CHROMIUM, launchBrowser } from '../support/browser.ts'
import { startFenlight } from '../support/fenlight.ts'
import { open, send } from '../support/http.ts'
import { tempFolder } from '../support/temp.ts'

const MiB = 1024 ** 2
const BROWSER = { 'accept-encoding': 'gzip, deflate, br, zstd' }
const script = 'globalThis.started = true\n'
const wasm = Buffer.from('0061736d01000000', 'hex')
const svg = '<svg xmlns="http://www.w3.org/2000/svg" width="8" height="8"/>'
const png = Buffer.from('89504e470d0a1a0a0000000d49484452', 'hex')
const japanese = '<meta charset="iso-2022-jp"><title>\x1b$BF|K\\\x1b(B</title>'

const site = {
  'index.html': 'home',
  'app.js.br': brotliCompressSync(script),
  'tiles/0.pbf': gzipSync('tile'),
  'tiles/about.json': '{}',
  'tiles/all.tgz': gzipSync('archive'),
  'packed/index.html': gzipSync('<a href="/next">'),
  'plain.js.br': script,
  'logo.svgz': gzipSync(svg),
  'plain.svgz': svg,
  'Build/game.loader.js': script,
  'Build/game.framework.js.br': brotliCompressSync(script),
  'Build/game.wasm.gz': gzipSync(wasm),
  'Build/game.data.br': brotliCompressSync('data'),
  'own/model.wasm.br': brotliCompressSync(wasm),
  'jp.html': japanese,
  'opengraph-image': png,
  _redirects: '/tiles/* /index.html 200\n/latest.js /app.js.br 200',
  _headers: [
    '/*.js.br\n  Content-Encoding: br',
    '/tiles/*\n  Content-Encoding: gzip',
    '/tiles/*.tgz\n  ! Content-Encoding',
    '/packed/\n  Content-Encoding: GZIP',
  ].join('\n'),
}

const answers = [
  ['/app.js.br', 'br', 'text/javascript', script],
  ['/latest.js', 'br', 'text/javascript', script],
  ['/tiles/0.pbf', 'gzip', 'application/octet-stream', 'tile'],
  ['/packed/', 'gzip', 'text/html', '<a href="/next">'],
  ['/logo.svgz', 'gzip', 'image/svg+xml', svg],
  ['/Build/game.framework.js.br', 'br', 'text/javascript', script],
  ['/Build/game.wasm.gz', 'gzip', 'application/wasm', wasm],
  ['/Build/game.data.br', 'br', 'application/octet-stream', 'data'],
  ['/tiles/about.json', undefined, 'application/json; charset=utf-8', '{}'],
  ['/tiles/missing.pbf', undefined, 'text/html; charset=utf-8', 'home'],
  ['/tiles/all.tgz', undefined, 'application/octet-stream', site['tiles/all.tgz']],
  ['/plain.js.br', undefined, 'text/plain; charset=utf-8', script],
  ['/plain.svgz', undefined, 'image/svg+xml', svg],
  ['/own/model.wasm.br', undefined, 'application/octet-stream', site['own/model.wasm.br']],
  ['/jp.html', undefined, 'text/html', japanese],
  ['/opengraph-image', undefined, 'image/png', png],
]

async function expectAnswers(get) {
  for (const [path, encoding, type, body] of answers) {
    const { headers, bytes } = await get(path, { headers: BROWSER })
    const expected = [path, encoding, type, Buffer.from(body)]
    expect([path, headers['content-encoding'], headers['content-type'], bytes]).toEqual(expected)
  }
}

let cdn
let deployed
const get = (path, headers, method) => cdn.visit('game', path, { headers, method })
beforeAll(async () => {
  cdn = await startFenlight()
  deployed = await cdn.deploy('game', site)
})
afterAll(() => cdn?.stop())

describe('files that the build compressed', () => {
  it('are served from an archive', () => expectAnswers((...request) => cdn.visit('game', ...request)))

  it('are served from a folder, whose blobs are stored before they have names', async () => {
    const other = await startFenlight()
    onTestFinished(() => other.stop())
    expect((await other.cli(['deploy', '-p', tempFolder(site), '-s', 'game'])).code).toBe(0)
    await expectAnswers((...request) => other.visit('game', ...request))
  })

  it('are served by a preview', async () => {
    const preview = await serveFolder({ dir: tempFolder(site), host: '127.0.0.1', port: 0 })
    onTestFinished(() => preview.close())
    await expectAnswers((...request) => send(new URL(preview.url).port, ...request))
  })

  it('get a warning if they are not what was declared', () => {
    expect(deployed.warnings).toEqual([
      { file: '_headers', line: 1, message: expect.stringMatching(/plain\.js\.br, which is not compressed with br/) },
      { file: '_headers', line: 3, message: expect.stringContaining('tiles/about.json') },
    ])
  })

  it.each([{}, { 'accept-encoding': 'gzip' }, { 'accept-encoding': 'br;q=0' }, { range: 'bytes=2-3' }])(
    'are decoded for %j',
    async (headers) => {
      const answer = await get('/app.js.br', headers)
      expect([answer.status, String(answer.raw), answer.headers.vary]).toEqual([200, script, 'Accept-Encoding'])
      expect(answer.headers).not.toHaveProperty('content-encoding')
    },
  )

  it('give back their decoders', async () => {
    const all = await Promise.all(Array.from({ length: 50 }, () => get('/app.js.br')))
    expect(new Set(all.map(({ text }) => text))).toEqual(new Set([script]))
  })

  it("are decoded while another site's readers stall", async () => {
    const large = brotliCompressSync(Buffer.alloc(64 * MiB), { params: { [constants.BROTLI_PARAM_QUALITY]: 1 } })
    await cdn.deploy('stalled', { 'a.br': large, _headers: '/a.br\n  Content-Encoding: br' })
    const leaving = new AbortController()
    setMaxListeners(0, leaving.signal)
    onTestFinished(() => leaving.abort())
    const request = { agent: false, headers: { host: 'stalled.localhost' }, signal: leaving.signal }
    const stalled = Array.from({ length: 20 }, () => open(cdn.ports.edge, '/a.br', request))
    expect((await Promise.any(stalled)).statusCode).toBe(200)
    expect(await get('/app.js.br')).toMatchObject({ status: 200, text: script })
  })

  it('answer HEAD, and offer no ranges', async () => {
    const { headers } = await get('/app.js.br', BROWSER, 'HEAD')
    expect(headers).toMatchObject({ 'content-encoding': 'br', 'content-length': String(site['app.js.br'].length) })
    expect(headers).not.toHaveProperty('accept-ranges')
    expect((await get('/app.js.br', {}, 'HEAD')).headers).not.toHaveProperty('content-length')
  })

  it('have one ETag as stored, one decoded, and one while the encoding is not declared', async () => {
    await cdn.deploy('late', { 'a.pbf': gzipSync('tile') })
    const ask = (headers) => cdn.visit('late', '/a.pbf', { headers })
    const undeclared = (await ask(BROWSER)).headers.etag
    await cdn.api('PUT', '/sites/late/settings', {
      headers: [{ name: 'Content-Encoding', value: 'gzip', path: '*.pbf' }],
    })
    const encoded = await ask({ ...BROWSER, 'if-none-match': undeclared })
    expect([encoded.status, encoded.text]).toEqual([200, 'tile'])
    const decoded = (await ask()).headers.etag
    expect(new Set([undeclared, encoded.headers.etag, decoded]).size).toBe(3)
    expect((await ask({ ...BROWSER, 'if-none-match': encoded.headers.etag })).status).toBe(304)
    expect((await ask({ 'if-none-match': decoded })).status).toBe(304)
  })

  it('are never compressed again', async () => {
    const stored = gzipSync(svg.repeat(100), { level: 0 })
    await cdn.deploy('twice', { 'a.svgz': stored })
    expect((await cdn.visit('twice', '/a.svgz', { headers: BROWSER })).raw).toEqual(stored)
  })

  it('get their links rewritten under sites.<base>', async () => {
    const prefix = '/did:web:localhost/game'
    expect((await cdn.visit('sites', `${prefix}/packed/`, { headers: BROWSER })).text).toBe(`<a href="${prefix}/next">`)
    expect((await cdn.visit('sites', `${prefix}/app.js.br`, { headers: BROWSER })).raw).toEqual(site['app.js.br'])
  })

  it('are cut off if they decode to far more than their size', async () => {
    await cdn.deploy('bomb', { 'a.svgz': Buffer.concat(Array(300).fill(gzipSync(Buffer.alloc(MiB)))) })
    const response = await open(cdn.ports.edge, '/a.svgz', { headers: { host: 'bomb.localhost' } })
    let size = 0
    response.on('data', (chunk) => (size += chunk.length))
    await expect(finished(response)).rejects.toThrow('aborted')
    expect(size).toBeLessThanOrEqual(256 * MiB)
  })

  it.skipIf(lacks(CHROMIUM))('work in Chromium', async () => {
    const browser = await launchBrowser()
    onTestFinished(() => browser.close())
    const page = await browser.newPage()
    await page.goto(`http://game.localhost:${cdn.ports.edge}/jp.html`)
    await page.addScriptTag({ url: '/Build/game.framework.js.br' })
    const seen = await page.evaluate(`(async () => {
      await WebAssembly.instantiateStreaming(fetch('/Build/game.wasm.gz'))
      const logo = Object.assign(new Image(), { src: '/logo.svgz' })
      await logo.decode()
      return [document.title, started, logo.width, await (await fetch('/tiles/0.pbf')).text()]
    })()`)
    expect(seen).toEqual(['日本', true, 8, 'tile'])
  })
})

describe('large files and unknown types', () => {
  const table = (size) => Buffer.alloc(size, '\0row\x01')
  const files = {
    'game.wasm': table(33 * MiB),
    'game.pck': table(MiB),
    // Its middle does not compress.
    'game.data': Buffer.concat([table(2 * MiB), randomBytes(MiB), table(2 * MiB)]),
    'noise.data': randomBytes(5 * MiB),
    'books.sqlite': table(MiB),
  }
  beforeAll(() => cdn.deploy('large', files))

  it.each([
    ['game.wasm', 'br', 'br'],
    ['game.wasm', 'gzip', 'gzip'],
    ['game.pck', 'br', 'br'],
    ['game.data', 'br', 'br'],
    ['noise.data', 'br', undefined],
    ['books.sqlite', 'br', undefined],
  ])('sends %s, asked for in %s, as %s', async (name, accepted, encoding) => {
    const { headers, bytes } = await cdn.visit('large', `/${name}`, { headers: { 'accept-encoding': accepted } })
    expect([headers['content-encoding'], bytes.equals(files[name])]).toEqual([encoding, true])
    expect(headers.vary).toBe(encoding && 'Accept-Encoding')
  })

  it('still serves ranges of the plain bytes', async () => {
    const { status, raw } = await cdn.visit('large', '/game.wasm', { headers: { ...BROWSER, range: 'bytes=1-3' } })
    expect([status, String(raw)]).toEqual([206, 'row'])
  })
})
