import { expect, it } from 'vitest'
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
