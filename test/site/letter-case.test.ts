import { expect, it } from 'vitest'
import { basic, build, named } from './harness.ts'

const files = {
  ...named('Docs/Start.html', 'Docs/index.html', 'Old/Index.html', 'img/logo.png', 'Über.html', 'a.txt', 'A.txt'),
  ...named('Team/Plan.html', 'Staff/Pay.html', 'About.html'),
  _headers: '/Team/*\n  Basic-Auth: ann:pw',
  _redirects: '/Staff/* 200! Role=staff\n/About /about 301!',
}

it.each([
  ['/docs/start?x=1', '302 /Docs/Start?x=1'],
  ['/DOCS/START.HTML', '302 /Docs/Start.html'],
  ['/docs/start/', '302 /Docs/Start'],
  ['/docs', '302 /Docs/'],
  ['/old/', '302 /Old/Index.html'],
  ['/IMG/Logo.PNG', '302 /img/logo.png'],
  ['/%C3%BCber', '302 /%C3%9Cber'],
  ['/A.txt', '200 A.txt'],
  ['/a.TXT', '404'],
  ['/_HEADERS', '404'],
  ['/team/plan', '404'],
  ['/staff/pay', '404'],
  ['/about', '404'],
])('answers %s with %s', async (path, answer) => {
  expect((await build(files)).answer(path)).toBe(answer)
})

it('shows no sign of a guarded file, with a login or without', async () => {
  const { get } = await build(files)
  expect(get('/team/plan', basic('ann:pw'))).toEqual(get('/team/nothing'))
})

it("keeps the prefix, and yields to a single-page app's own routes", async () => {
  expect((await build(files)).answer('/docs/start', { prefix: '/ann/blog' })).toBe('302 /ann/blog/Docs/Start')
  expect((await build(files, { spaMode: 'About.html' })).answer('/docs/start')).toBe('200 About.html')
})

it("gives a single-page app's missing script a 404, and any other path the app", async () => {
  const { answer } = await build(named('index.html'), { spaMode: 'index.html' })
  const paths = ['/assets/index-BxK3a9Qz.js', '/main.3f2a9c1b.css', '/packages/three.js', '/users/ann']
  expect(paths.map((path) => answer(path))).toEqual(['404', '404', '200 index.html', '200 index.html'])
})
