import { hash } from 'node:crypto'
import { expect, it } from 'vitest'
import { isBuildHashed, mayBeBuildHashed } from '../../src/site/build-hash.ts'
import { contentTypeOf, isCompressible } from '../../src/site/content-type.ts'
import { build, named } from './harness.ts'

const files = named('index.html', '404.html', 'img/a.png', 'app.3f2a9c1b.js')

it('sends the defaults', async () => {
  const { get } = await build({ ...files, _redirects: '/latest.js /app.3f2a9c1b.js 200' })
  expect(get('/').headers).toEqual({
    'content-type': 'text/html; charset=utf-8',
    'cache-control': 'public, max-age=0, must-revalidate',
    'x-content-type-options': 'nosniff',
    'access-control-allow-origin': '*',
    'access-control-expose-headers': 'Accept-Ranges, Content-Encoding, Content-Range, ETag',
  })
  expect(get('/app.3f2a9c1b.js').headers['cache-control']).toBe('public, max-age=31536000, immutable')
  expect(get('/latest.js').headers['cache-control']).not.toContain('immutable')
})

it('joins within a block, replaces across blocks, and takes the settings last', async () => {
  const _headers = '/*\n A: 1\n a: 2\n B: 1\n C: 1\n D: é\n Set-Cookie: a=1\n Set-Cookie: b=2\n/img/:name\n B: 2\n ! C'
  const settings = {
    headers: [
      { name: 'B', value: 'page', path: '*.htm?' },
      { name: 'ETag', value: 'x' },
    ],
  }
  const { get } = await build({ ...files, _headers }, settings)
  const { headers } = get('/img/a.png')
  expect(headers).toMatchObject({ a: '1, 2', b: '2', d: '\xc3\xa9', 'set-cookie': ['a=1', 'b=2'] })
  expect([headers.c, headers.etag]).toEqual([undefined, undefined])
  expect(get('/').headers.b).toBe('page')
})

it("takes a rewrite's Cache-Control from the file served, and an error's from nowhere", async () => {
  const _headers = '/\n Cache-Control: no-cache\n/img/*\n Cache-Control: max-age=600\n X-Img: 1'
  const spa = await build({ ...files, _headers }, { spaMode: 'index.html' })
  expect(spa.get('/img/b.png').headers).toMatchObject({ 'cache-control': 'no-cache', 'x-img': '1' })
  const plain = await build({ ...files, _headers })
  expect(plain.get('/img/b.png').headers['cache-control']).toContain('max-age=0')
})

it('keeps a guarded file out of shared caches, whatever the site says', async () => {
  const _headers = '/*\n Cache-Control: public, s-maxage=9, max-age=5\n CDN-Cache-Control: max-age=9'
  const { get } = await build({ ...files, _headers, _redirects: '/* 200! Role=a' })
  const { headers } = get('/', { roles: ['a'] })
  expect([headers['cache-control'], headers['cdn-cache-control']]).toEqual(['private, max-age=5', undefined])
})

it('drops origin-wide headers under a path prefix', async () => {
  const { get } = await build({ ...files, _headers: '/*\n Set-Cookie: a=1\n Service-Worker-Allowed: /\n X-A: 1' })
  const names = Object.keys(get('/', { prefix: '/ann/blog' }).headers)
  expect(names.filter((name) => /^(?:se|x-a)/.test(name))).toEqual(['x-a'])
})

it.each([
  'assets/index-BxK3a9Qz.js',
  'assets/index-DiwrgTda.css',
  'assets/logo-C3xk9PqZ.svg',
  'static/js/main.3f2a9c1b.chunk.js',
  'static/js/main.3f2a9c1b.js.map',
  '_next/static/chunks/framework-2c79e2a64abdb08b.js',
  '_astro/hero.DlKDY3ml_Z1MqY6c.webp',
  'chunk-QWERTYUI.js',
  'app-5XK2QF7B.js',
  `css/style.min.${'9f86d081'.repeat(8)}.css`,
])('sees a build hash in %s', (path) => expect(isBuildHashed(path)).toBe(true))

it.each([
  'report-20240131.js',
  'photo-20240131123000.jpg',
  'jquery-3.7.1.min.js',
  'assets/app-settings.js',
  'assets/app-DataGrid.js',
  'assets/app-myWidget.js',
  'assets/lib-v2-Beta1.js',
  'assets/vendor-jQueryUI.js',
  'assets/Inter-SemiBold.woff2',
  'assets/hero-iPhone15.png',
  'assets/trip-DSC_0042.jpg',
  'IMG_20240131_123000.jpg',
  'logo-deadbeef.png',
  'app-DOWNLOAD.js',
  'u/550e8400-e29b-41d4-a716-4466a5b40c00.png',
  'post-3f2a9c1b.html',
  'release-2024feb1.js',
  'assets/app-v1_2_3RC.js',
  'assets/app-v2Beta1X.js',
  'build/app-ES6toES5.js',
  '_next/static/media/logo-2024.png',
])('sees none in %s', (path) => expect(isBuildHashed(path)).toBe(false))

const base32 = (bytes) => Array.from(bytes, (byte) => 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567'[byte % 32]).join('')

it.each([
  ['Vite', (bytes) => `assets/index-${bytes.toString('base64url', 0, 6)}.js`],
  ['Vite, for a font', (bytes) => `assets/inter-${bytes.toString('base64url', 0, 6)}.woff2`],
  ['Create React App', (bytes) => `static/js/787.${bytes.toString('hex', 0, 4)}.chunk.js`],
  ['webpack', (bytes) => `${bytes.toString('hex', 0, 10)}.wasm`],
  ['esbuild', (bytes) => `app-${base32(bytes.subarray(0, 8))}.js`],
])('suspects a build hash in 99 of 100 names from %s', (_, nameOf) => {
  const names = Array.from({ length: 5000 }, (_, seed) => nameOf(hash('sha256', String(seed), 'buffer')))
  expect(names.filter(mayBeBuildHashed).length / names.length).toBeGreaterThan(0.99)
})

it.each([
  ['a.HTML', 'utf8', undefined, 'text/html; charset=utf-8', true],
  ['a.html', 'other', undefined, 'text/html', true],
  ['a.mjs', 'utf8', 'text/plain', 'text/javascript; charset=utf-8', true],
  ['a.ts', 'other', undefined, 'video/mp2t', false],
  ['a.mp4', 'other', undefined, 'video/mp4', false],
  ['a.wasm', 'utf8', undefined, 'application/wasm', true],
  ['html', 'utf8', undefined, 'text/plain; charset=utf-8', true],
  ['a.constructor', 'other', 'Image/PNG; q=1', 'image/png', false],
  ['a', 'other', 'a/b\r\nc: d', 'application/octet-stream', false],
])('types %s (%s, declared %j) as %s', (path, text, declared, type, compresses) => {
  expect(contentTypeOf(path, text, declared)).toBe(type)
  expect(isCompressible(type)).toBe(compresses)
})
