import { expect, it } from 'vitest'
import { DIRECT_LIMITS } from '../../src/site/limits.ts'
import { parseSettings } from '../../src/site/settings.ts'
import { build, named } from './harness.ts'

const utf16 = (text) => Buffer.from(text, 'utf16le')

it.each([
  ['a BOM and CRLF', (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`],
  ['CR alone', (text) => text.replaceAll('\n', '\r')],
  ['tabs', (text) => text.replaceAll(' ', '\t')],
  ['non-breaking spaces', (text) => text.replaceAll(' ', '\u00a0')],
  ['UTF-16LE', (text) => utf16(`\ufeff${text}`)],
  ['UTF-16BE', (text) => utf16(`\ufeff${text}`).swap16()],
  ['UTF-16 without a BOM', utf16],
])('reads files saved with %s', async (_name, save) => {
  const _redirects = '# moved\n/é /b 302 # why\n\n/c /d#e'
  const _headers = '/* # all\n  X-A: é'
  const saved = await build({ _redirects: save(_redirects), _headers: save(_headers) })
  expect(saved.findings).toEqual([])
  expect(saved.rules).toEqual((await build({ _redirects, _headers })).rules)
  expect(saved.rules.redirects.map(({ line }) => line)).toEqual([2, 4])
})

it.each([
  ['/lonely', /no target/],
  ['a /b', /must start with/],
  ['/a /b 999', /Status 999/],
  ['/a 301', /only status 200/],
  ['/a b c /d', /query test/],
  ['/a?x=1 /b', /query/],
  ['/a#x /b', /never match/],
  ['/:a* /b', /share its segment/],
  ['/a /b 302 Planet=mars', /Country/],
  ['/a https://ann:sesame@api.test 200', /^The target can't hold a user name or a password$/],
  ['/a https://api.test 404', /must be a path/],
  ['/caf\xe9 /b', /UTF-8/],
])('drops the rule %j and keeps the next', async (line, cause) => {
  const { findings, answer } = await build({ _redirects: Buffer.from(`${line}\n/ok /fine`, 'latin1') })
  expect(findings).toEqual([{ file: '_redirects', line: 1, severity: 'error', message: expect.stringMatching(cause) }])
  expect(answer('/ok')).toBe('301 /fine')
})

it.each([
  ['X-A: 1', [1]],
  ['/*\n no colon\n X-A:\n Bad Name: 1', [2, 3, 4]],
  ['/*\n Content-Length: 1\n Set-Cookie: a=1; domain=example.com', [2, 3]],
  ['/*\nadmin/*\n X-A: 1', [2, 3]],
])('drops the bad lines of _headers %j', async (_headers, lines) => {
  const { findings, rules } = await build({ _headers })
  expect(findings.map(({ line }) => line)).toEqual(lines)
  expect(rules.headers.flatMap(({ changes }) => changes)).toEqual([])
})

it.each([
  ['/a /x\n/a/ /y', 'line 1'],
  ['/* /index.html 200\n/a/:b/* /y 301!', 'line 1'],
  ['/a/:b /x\n/a/b c=d /y 302 Country=de', 'line 1'],
  ['/a /x Cookie=c\n/a /y Cookie=c', 'line 1'],
  ['/z /x\n/page /y', 'page.html'],
  ['/a /x Cookie=c\n/a /y', undefined],
  ['/a q=:q /x\n/a /y', undefined],
  ['https://old.test/* /x\n/a /y', undefined],
  ['/a/:b /x\n/a/* /y', undefined],
  ['/a /a/\n/a/ /page 200', undefined],
  ['/* /a\n/a /page 200', undefined],
  ['/page /y 301!', undefined],
  ['/page 200 Role=a\n/page /y 302', undefined],
])('finds the last rule of %j hidden by %s', async (_redirects, hider) => {
  const { findings } = await build({ 'page.html': '', _redirects })
  expect(findings).toMatchObject(
    hider ? [{ line: 2, severity: 'warning', message: expect.stringContaining(hider) }] : [],
  )
})

it('warns of files that are not read, and of settings that name no file', async () => {
  const files = named('_redirects.txt', 'dist/_headers', 'headers.txt', 'docs/redirects')
  const toml = '[build]\n# [[headers]]\n[[redirects]]\n[[redirects]]'
  const { findings } = await build({ ...files, 'netlify.toml': toml }, { custom404: 'lost.html' })
  const places = findings.map(({ file, line }) => `${file}:${line}`)
  expect(places).toEqual(['settings:0', '_redirects.txt:0', 'netlify.toml:3', 'dist/_headers:0'])
})

it.each([
  [{ 'logo.png': '' }, {}, /no index.html at its top, so \/ answers 404.$/],
  [{ 'dist/index.html': '' }, {}, /the folder dist/],
  [{ 'Index.html': '' }, {}, /Rename Index.html/],
  [{ 'a.js': '', _redirects: '/* /index.html 200' }, {}, /no home page/],
  [{ 'index.html': '' }, { indexFiles: ['home.html'] }, /no home.html/],
  [{ 'index.htm': '' }, {}, /^$/],
  [{ 'a.txt': '' }, { directoryListing: true }, /^$/],
  [{ 'app.html': '' }, { spaMode: 'app.html' }, /^$/],
  [{ 'app.html': '', _redirects: '/* /app.html 200' }, {}, /^$/],
  [{ _redirects: '/ /en/' }, {}, /^$/],
  [{ '.well-known/did.json': '' }, {}, /^$/],
])('of the home page of %j with %j, says %s', async (files, settings, message) => {
  expect((await build(files, settings)).homePage?.message ?? '').toMatch(message)
})

it('bounds its findings', async () => {
  const { findings } = await build({ _redirects: 'bad\n'.repeat(700) })
  expect(findings).toHaveLength(501)
  expect(findings.at(-1).message).toBe('200 more errors are not listed')
})

it.each([
  [{ _redirects: '/a /b\n/c /d' }, { rules: 1 }],
  [{ _headers: '/a\n/b' }, { rules: 1 }],
  [{ _headers: '/long' }, { ruleFileBytes: 4 }],
])('refuses %j past %j', async (files, limits) => {
  await expect(build(files, {}, { ...DIRECT_LIMITS, ...limits })).rejects.toMatchObject({ code: 'PayloadTooLarge' })
})

it.each([
  [{ spaMode: true }, 'spaMode'],
  [{ custom404: '../x' }, 'custom404'],
  [{ headers: [{ name: 'A', value: 'b\r\nc' }] }, 'headers.0.value'],
  [{ cleanURLs: true }, 'cleanURLs'],
  [null, 'settings'],
])('refuses the settings %j, naming %s', (input, field) => {
  expect(() => parseSettings(input)).toThrow(field)
})
