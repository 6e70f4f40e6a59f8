import { SignJWT } from 'jose'
import { describe, expect, it } from 'vitest'
import { rolesOf } from '../../src/site/roles.ts'
import { basic, build, named } from './harness.ts'

const files = named('index.html', 'login.html', 'team/index.html', 'team/plan.html', 'pay.html')
const doors = '/leak /team/plan 200\n/lost /team/plan.html 404\n/gone /team/ 410\n/via/* /:splat 200\n'
const secret = /team|pay/
const spellings = [
  ...['/team', '/team/', '/team/index', '/%74eam//plan', '/x/../team/plan.html', '/pay', '/pay/', '/pay.html'],
  ...['/leak', '/lost', '/gone', '/via/team/plan', '/via/pay.html', '/spa'],
]

describe('Basic-Auth', () => {
  const _headers = '/team/*\n Basic-Auth: ann:sesame bob:pä:ss\n/pay\n Basic-Auth: ann:sesame'

  it.each(spellings)('has no side door at %s', async (target) => {
    const { get } = await build({ ...files, _headers, _redirects: doors }, { spaMode: 'pay.html' })
    expect(get(target)).toMatchObject({ kind: 'page', status: 401, stable: false })
    expect(get(target, basic('bob:sesame')).headers['www-authenticate']).toMatch(/^Basic realm=/)
    const { status, headers } = get(target, basic('ann:sesame'))
    expect(status).not.toBe(401)
    expect(headers['cache-control']).toMatch(/^private/)
    expect(headers).not.toHaveProperty('access-control-allow-origin')
  })

  it('stores no password, and takes one with a colon or an accent', async () => {
    const { rules, answer } = await build({ ...files, _headers })
    expect(JSON.stringify(rules)).not.toContain('sesame')
    expect(answer('/team/', basic('bob:pä:ss'))).toBe('200 team/index.html')
  })

  it.each(['Basic-Auth: sesame', 'Basic-Auth ann:sesame', 'Basic-Auth:'])('stays locked on %j', async (line) => {
    const { answer, findings } = await build({ ...files, _headers: `/*\n ${line}` })
    expect(answer('/', basic('ann:sesame'))).toBe('401')
    expect(findings).toMatchObject([{ line: 2, severity: 'error', message: expect.not.stringContaining('sesame') }])
  })

  it('lets a later block replace or lift a guard', async () => {
    const _headers = '/*\n Basic-Auth: a:1\n/pay.html\n Basic-Auth: b:2\n/login.html\n ! Basic-Auth'
    const { answer } = await build({ ...files, _headers })
    const answers = [answer('/pay', basic('a:1')), answer('/pay', basic('b:2')), answer('/login')]
    expect(answers).toEqual(['401', '200 pay.html', '200 login.html'])
  })

  it('hides guarded names from a listing', async () => {
    const { get } = await build({ ...files, _headers }, { directoryListing: true, indexFiles: ['none'] })
    expect(get('/').html).not.toMatch(secret)
    expect(get('/', basic('ann:sesame'))).toMatchObject({ html: expect.stringContaining('pay.html'), stable: false })
  })

  it('guards a proxy, and keeps the spent login from the upstream', async () => {
    const { get } = await build({ _headers, _redirects: '/* https://api.test/:splat 200' })
    expect(get('/team/a', basic('ann:sesame')).dropAuthorization).toBe(true)
    expect(get('/open', basic('ann:sesame')).dropAuthorization).toBe(false)
    expect(get('/team%2Fa').status).toBe(401)
    expect(get('/team/a', { method: 'OPTIONS' }).status).toBe(204)
  })

  it("holds at a kept deploy's own URL, and for a replaced deploy's file", async () => {
    const guarded = await build({ ...files, 'team/a.3f2a9c1b.js': '', _headers })
    const open = await build({ ...files, _redirects: doors })
    for (const target of ['/pay.html', '/leak'])
      expect(open.answer(target, { others: { live: guarded.site } })).toBe('401')
    expect(open.answer('/team/a.3f2a9c1b.js', { others: { previous: [guarded.site] } })).toBe('401')
  })
})

describe('Role', () => {
  const guards = '/team/* 200! Role=staff\nhttps://other.test/pay 200! Role=staff,boss\n'

  it.each(spellings)('has no side door at %s', async (target) => {
    const { get, answer } = await build({ ...files, _redirects: doors + guards }, { spaMode: 'pay.html' })
    expect(answer(target, { roles: ['guest'] })).toMatch(/^4\d\d$/)
    expect(answer(target, { roles: ['staff'] })).toMatch(secret)
    expect(get(target).headers['cache-control']).toMatch(/^private/)
  })

  it.each([
    ['/team/* 200! Role=a\n/team/* /login.html 401', [], '/team/', '401 login.html'],
    ['/team/* 200! Role=a\n/* /:splat 200!', [], '/team/', '404'],
    ['/* 200! Role=a\n/* /login.html 401!', [], '/pay', '401 login.html'],
    ['/* 200! Role=a\n/* /:splat 401!', [], '/pay', '401'],
    ['/pay 200!\n/* 200! Role=a', [], '/pay', '200 pay.html'],
    ['/* 200! Role=*', ['any'], '/pay', '200 pay.html'],
    ['/pay 200! Role=a\n/* 200! Role=b', ['b'], '/pay', '200 pay.html'],
    ['/pay 200! Role=a\n/pay /login 302!\n/* 200! Role=b', ['b'], '/pay.html', '404'],
    ['/ draft=1 /pay 200! Role=a', [], '/', '200 index.html'],
  ])('%j with roles %j answers %s with %s', async (_redirects, roles, target, expected) => {
    expect((await build({ ...files, _redirects })).answer(target, { roles })).toBe(expected)
  })

  it("holds at a kept deploy's own URL", async () => {
    const others = { live: (await build({ ...files, _redirects: guards })).site }
    const { answer } = await build(files)
    expect([answer('/team/', { others }), answer('/pay', { others, roles: ['boss'] })]).toEqual(['404', '200 pay.html'])
  })

  const exp = Math.floor(Date.now() / 1000) + 600
  const app_metadata = { roles: ['a'] }
  it.each([
    [{ exp, app_metadata }, 'HS256', 'key', ['a']],
    [{ exp, app_metadata: { authorization: { roles: 'b' } } }, 'HS256', 'key', ['b']],
    [{ exp, app_metadata: null }, 'HS256', 'key', []],
    [{ exp, app_metadata }, 'HS256', 'other', []],
    [{ exp, app_metadata }, 'HS256', null, []],
    [{ exp, app_metadata }, 'HS512', 'key', []],
    [{ exp: 1, app_metadata }, 'HS256', 'key', []],
    [{ app_metadata }, 'HS256', 'key', []],
  ])('reads %j in %s with the secret %s as %j', async (claims, alg, key, roles) => {
    const token = await new SignJWT(claims).setProtectedHeader({ alg }).sign(Buffer.from('key'))
    expect(await rolesOf(`a=1; nf_jwt=${token}`, key)).toEqual(roles)
  })

  it.each(['e30.e30.', '..', '%%%'])('finds no role in %s', async (token) => {
    expect(await rolesOf(`nf_jwt=${token}`, 'key')).toEqual([])
  })
})
