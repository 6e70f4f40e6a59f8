import { expect, it } from 'vitest'
import { basic, build, named } from './harness.ts'

it.each([
  ['_redirects', '/a/* 200! Role=admin, editor', 'a/x.txt', '404'],
  ['_redirects', 'a/* 200! Role=admin', 'a/x.txt', '404'],
  ['_headers', 'a/*\n  Basic-Auth: ann:pw', 'a/x.txt', '401'],
  ['_headers', '/a/*:\n  Basic-Auth: ann:pw', 'a/x.txt', '401'],
  ['_headers', '/a b/*\n  Basic-Auth: ann:pw', 'a b/x.txt', '401'],
])('a malformed guard in %s (%j) is reported, and publishes nothing', async (file, rules, guarded, status) => {
  const { answer, findings } = await build({ [file]: rules, ...named(guarded, 'open.txt') })
  expect(findings).toMatchObject([{ file, line: 1, severity: 'error' }])
  expect([answer(`/${encodeURI(guarded)}`), answer('/open.txt')]).toEqual([status, '200 open.txt'])
})

it("one host's password does not replace another's", async () => {
  const _headers = '/g/*\n  Basic-Auth: main:pw\nhttps://staging.test/g/*\n  Basic-Auth: stage:pw'
  const { answer } = await build({ _headers, ...named('g/x.txt') })
  const tries = ['site.test', 'staging.test'].flatMap((host) =>
    ['main:pw', 'stage:pw'].map((login) => ({ host, ...basic(login) })),
  )
  expect(tries.map((visit) => answer('/g/x.txt', visit))).toEqual(['200 g/x.txt', '401', '401', '200 g/x.txt'])
})

it.each([
  ['/* /index.html 200', '/app.3f2a9c1b.js', true],
  ['/* https://elsewhere.test/:splat', '/app.3f2a9c1b.js', true],
  ['/* https://elsewhere.test/:splat', '/logo.png', undefined],
  ['/app.3f2a9c1b.js /index.html 410', '/app.3f2a9c1b.js', undefined],
  ['/old/* /img/:splat 200', '/old/logo.png', undefined],
])('with %j, whether %s is a missed asset is %s', async (_redirects, path, missed) => {
  const { get } = await build({ _redirects, ...named('index.html', 'img/logo.png') })
  expect(get(path).missedAsset).toBe(missed)
})

it('a NUL from the query is not taken for a slash', async () => {
  expect((await build({ _redirects: '/q a=:a /:a?' })).answer('/q?a=x%00y')).toBe('301 /x%00y')
})
