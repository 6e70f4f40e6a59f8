import { describe, expect, it } from 'vitest'
import { explain } from '../../src/site/explain.ts'
import { build, named, visitOf } from './harness.ts'

const pages = named('index.html', 'file.html', 'folder/index.html', 'both.html', 'both/index.html', 'legacy/index.htm')

describe('paths and files', () => {
  it.each([
    ['/', '200 index.html'],
    ['/file', '200 file.html'],
    ['/file/', '301 /file'],
    ['/file.html', '200 file.html'],
    ['/folder?a=b%20c', '301 /folder/?a=b%20c'],
    ['/folder/', '200 folder/index.html'],
    ['/both', '200 both.html'],
    ['/both/', '200 both/index.html'],
    ['/legacy/', '200 legacy/index.htm'],
    ['/FILE', '302 /file'],
    ['//folder//index.html', '200 folder/index.html'],
    ['/../%2e%2E/folder/./../file', '200 file.html'],
    ['/folder%2Findex.html', '404'],
    ['/caf%C3%A9.txt', '200 café.txt'],
    ['/cafe%CC%81.txt', '200 café.txt'],
    ['/caf\xc3\xa9.txt', '200 café.txt'],
    ['/a+b%2526.txt', '200 a+b%26.txt'],
    ['/_redirects', '404'],
    ['/x/../%5Fheaders', '404'],
    ['/50%', '400'],
    ['/%C3%28', '400'],
    ['/caf\xe9.txt', '400'],
    ['/a%00', '400'],
  ])('answers %s with %s', async (target, expected) => {
    const { answer } = await build({ ...pages, ...named('café.txt', 'a+b%26.txt', '_redirects', '_headers') })
    expect(answer(target)).toBe(expected)
  })

  it.each([
    [{ cleanUrls: false }, '/file', '404 not_found.html'],
    [{ cleanUrls: false }, '/both', '301 /both/'],
    [{ indexFiles: ['file.html'] }, '/', '200 file.html'],
    [{ spaMode: '/index.html', custom404: 'file.html' }, '/a/b', '200 index.html'],
    [{ spaMode: 'absent.html', custom404: './file.html' }, '/a/b', '404 file.html'],
    [{ spaMode: '_redirects' }, '/a', '404 not_found.html'],
    [{ directoryListing: true, spaMode: 'index.html' }, '/img', '301 /img/'],
    [{ directoryListing: true, spaMode: 'index.html' }, '/img/', '200'],
  ])('with %j answers %s with %s', async (settings, target, expected) => {
    const { answer } = await build({ ...pages, ...named('img/a.png', 'not_found.html', '_redirects') }, settings)
    expect(answer(target)).toBe(expected)
  })

  it('lists a folder with every name escaped, and without the rule files', async () => {
    const { get } = await build(named('<img src=x>.txt', 'a "b"/c.txt', '_headers'), { directoryListing: true })
    const { html } = get('/', { prefix: '/ann/site' })
    expect(html).toContain('href="/ann/site/a%20%22b%22/"')
    expect(html).toContain('&#60;img src=x&#62;.txt')
    expect(html).not.toMatch(/<img|_headers/)
  })
})

describe('_redirects', () => {
  it.each([
    ['/a /b', '/a/?x=1', '301 /b?x=1'],
    ['/a /b?own#f 308', '/a?x=1', '308 /b?own#f'],
    ['/a /b#f', '/a?x=\xc3\xa9', '301 /b?x=%C3%A9#f'],
    ['/old/* /new/:splat', '/old', '301 /new/'],
    ['/old/* /new/:splat', '/older', '404'],
    ['/old/* /new/:splat', '/old/a%2Fb/%3F%25/', '301 /new/a%2Fb/%3F%25/'],
    ['/docs/*/intro /i/:splat', '/docs/a/b/intro/', '301 /i/a/b'],
    ['/preset-* /p/:splat', '/preset-%C3%A9', '301 /p/%C3%A9'],
    ['/blog* /news/:splat', '/blog/a', '301 /news/a'],
    ['/a/*/b/*/ /n/:splat', '/a/1/2/b/3', '301 /n/1/2'],
    ['/*.txt /:splat.md', '/a.txt/b.txt', '301 /a.txt/b.md'],
    ['/:id/:idx /:idx-:id/:id/:identity', '/1/2', '301 /2-1/1/:identity'],
    ['/p/:slug.html /q/:slug', '/p/a.b.html', '301 /q/a.b'],
    ['/s/:q /find?q=:q', '/s/a&b=c+d', '301 /find?q=a%26b%3Dc%2Bd'],
    ['/caf%C3%A9 /thé', '/cafe%CC%81', '301 /th%C3%A9'],
    ['/café /th%C3%A9', '/caf%C3%A9', '301 /th%C3%A9'],
    ['/s id=:id /item/:id', '/s?x=1&id=a/b', '301 /item/a%2Fb?x=1&id=a/b'],
    ['/s id=:id /item/:id', '/s', '404'],
    ['/s q=a%20b /hit?', '/s?q=a+b', '301 /hit'],
    ['/go/* /:splat', '/go/%5Cevil.test', '301 /%5Cevil.test'],
    ['/go to=:to /:to/x?', '/go?to=', '301 /x'],
    ['/about /about/', '/about', '301 /about/'],
    ['/about /about/\n/* /index.html 200', '/about/', '200 index.html'],
    ['/file /file/ 301!', '/file/', '200 file.html'],
    ['/* https://site.test/:splat 301!', '/file', '200 file.html'],
    ['/file /x\n/file /y 301!', '/file', '200 file.html'],
    ['/file /folder 200!', '/file', '200 folder/index.html'],
    ['/a /b 200\n/b /file 200', '/a', '404'],
    ['/a /_redirects 200', '/a', '404'],
    ['/a /file 410', '/a', '410 file.html'],
    ['/a /absent 410', '/a', '410'],
    ['https://SITE.test/* https://new.test/:splat 301!', '/file', '301 https://new.test/file'],
    ['http://site.test/* https://new.test/:splat 301!', '/file', '200 file.html'],
    ['https://other.test/* https://new.test/:splat 301!', '/file', '200 file.html'],
    ['/api/* https://api.test/v1/:splat 200', '/api/%40a%2Fb?x', 'proxy https://api.test/v1/%40a%2Fb?x'],
    ['/api/* https://api.test/v1/:splat 200', '/api/..%2Fadmin', '400'],
    ['/api/* https://api.test/v1/:splat 200', '/api/..%5Cadmin', '400'],
    ['/api/* https://api.test/v1/:splat 200', '/api/..;/admin', '400'],
    ['/api-* https://api.test/v1/:splat 200', '/api-../admin', '400'],
    ['/api p=:p https://api.test/v1/:p 200', '/api?p=..', '400'],
    ['/t/:team https://:team.app.test/', '/t/red', '301 https://red.app.test/'],
    ['/t/:team https://:team.app.test/', '/t/evil.test%2F', '400'],
    ['/t/:end https://app.:end/', '/t/evil.test', '400'],
    ['/t/* https://app.test:splat', '/t/.evil.test', '301 https://app.test/.evil.test'],
  ])('%j answers %s with %s', async (_redirects, target, expected) => {
    expect((await build({ ...pages, _redirects })).answer(target)).toBe(expected)
  })

  it.each([
    ['Country=au,NZ', { 'cf-ipcountry': 'nz' }, true, 'cookie, cf-ipcountry, x-country'],
    ['Country=au', { cookie: 'nf_country=de', 'x-country': 'AU' }, false, 'cookie, cf-ipcountry, x-country'],
    ['Language=de', { 'accept-language': 'de-CH,en;q=0.8' }, true, 'cookie, accept-language'],
    ['Language=de', { 'accept-language': 'en,de;q=0.8' }, false, 'cookie, accept-language'],
    ['Language=de', { cookie: 'nf_lang=de', 'accept-language': 'en' }, true, 'cookie, accept-language'],
    ['Cookie=a,b', { cookie: 'x=1; b=' }, true, 'cookie'],
    ['Cookie=a,b', { cookie: 'ab=1' }, false, 'cookie'],
  ])('tests %s against %j, and says so in Vary', async (condition, headers, applies, vary) => {
    const { get } = await build({ ...pages, _redirects: `/ /there 302! ${condition}` })
    expect(get('/', { headers })).toMatchObject({ status: applies ? 302 : 200, stable: false, headers: { vary } })
    expect(get('/file').stable).toBe(true)
  })

  it('does not send a visitor into a language folder twice', async () => {
    const { answer } = await build({ _redirects: '/* /de/:splat 302 Language=de' })
    const headers = { 'accept-language': 'de' }
    expect([answer('/dev', { headers }), answer('/de/v', { headers })]).toEqual(['302 /de/dev', '404'])
  })

  it('keeps local redirects under the path prefix', async () => {
    const { answer } = await build({ ...pages, _redirects: '/a /../b\n/c https://other.test/d' })
    const answers = ['/a', '/c', '/folder'].map((target) => answer(target, { prefix: '/ann/blog' }))
    expect(answers).toEqual(['301 /ann/blog/b', '301 https://other.test/d', '301 /ann/blog/folder/'])
  })

  it('gives up on hostile wildcards against a long path, and still answers a short one', async () => {
    const _redirects = Array.from({ length: 500 }, (_, n) => `/*a*a*a*b${n}* /x`).join('\n')
    const { answer } = await build({ ...pages, _redirects })
    expect([answer(`/${'a'.repeat(8000)}`), answer('/file')]).toEqual(['414', '200 file.html'])
  })
})

it.each([
  ['POST', '/file', '405'],
  ['POST', '/rewrite', '405'],
  ['POST', '/moved', '307 /file'],
  ['DELETE', '/api', 'proxy https://api.test/'],
  ['OPTIONS', '/api', 'proxy https://api.test/'],
  ['OPTIONS', '/moved', '204'],
  ['HEAD', '/file', '200 file.html'],
])('answers %s %s with %s', async (method, target, expected) => {
  const _redirects = '/moved /file 307\n/rewrite /file 200\n/api https://api.test 200'
  const { answer, get } = await build({ ...pages, _redirects })
  expect(answer(target, { method })).toBe(expected)
  expect(get(target, { method }).headers.allow).toBe(/204|405/.test(expected) ? 'GET, HEAD, OPTIONS' : undefined)
})

it("serves a replaced deploy's hashed files, and marks other missing assets", async () => {
  const old = await build(named('app.3f2a9c1b.js', 'plain.js'))
  const { get } = await build({ 'index.html': '', _redirects: '/* /index.html 200' })
  const others = { previous: [old.site] }
  expect(get('/app.3f2a9c1b.js', { others })).toMatchObject({ path: 'app.3f2a9c1b.js', stable: false })
  expect(get('/plain.js', { others })).toMatchObject({ path: 'index.html', missedAsset: true })
  expect(get('/users/7', { others }).missedAsset).toBeUndefined()
})

it('serves scripts whose hash looks like a word or a number, without caching them for good', async () => {
  const served = ['assets/index-CaTsDogs.js', 'app-540100735e6756010679.js', 'main.48151623.css', 'app-QWERTYUI.js.map']
  const gone = ['app-settings.js', 'report-20240131.js', 'jquery-3.7.1.min.js', 'assets/trip-DSC_0042.jpg']
  const old = await build(named(...served, ...gone))
  const { get } = await build(named('index.html'))
  const others = { previous: [old.site] }
  for (const path of served) {
    const headers = { 'cache-control': 'public, max-age=0, must-revalidate' }
    expect(get(`/${path}`, { others })).toMatchObject({ status: 200, path, headers })
  }
  for (const path of gone) expect(get(`/${path}`, { others }).status, path).toBe(404)
})

it('explains a decision', async () => {
  const { site } = await build({ ...pages, _redirects: '/file /a Cookie=x\n/f* /b', _headers: '/*\n X-A: 1' })
  expect(explain(site, visitOf('/%66ile')).steps).toEqual([
    'The path reads as /file.',
    '_redirects line 1 (/file /a 301) is passed over: the visitor does not meet its Cookie condition.',
    '_redirects line 2 (/f* /b 301) matches, but has no ! and so yields to file.html.',
    'The file file.html answers with 200.',
    'The headers for /* in _headers line 1 apply.',
  ])
})
