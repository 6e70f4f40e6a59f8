import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { readSettings } from '../../src/atproto/settings-record.ts'
import { decide } from '../../src/site/decide.ts'
import { parseSettings } from '../../src/site/settings.ts'
import { compileSite } from '../../src/site/site.ts'
import { basic, build, named, visitOf } from './harness.ts'

const pages = named('index.html', 'login.html', 'assets/a.css', 'team/plan.html', 'docs/a.html')
const errorsIn = (findings) => findings.filter(({ severity }) => severity === 'error')

/** The page is locked, the typo is reported, and the password is nowhere. */
function expectLocked({ get, rules, findings }, path = '/team/plan') {
  expect([401, 404]).toContain(get(path).status)
  expect(errorsIn(findings)).not.toEqual([])
  expect(JSON.stringify([rules, findings, get(path).headers])).not.toContain('sesame')
}

const GUARD = 'Basic-Auth: ann:sesame'
const ABOVE = '/assets/*\n  X-A: 1\n'

const guardLines = [
  ...['BasicAuth', 'Basic-Auht', 'Basic Auth', 'basic_auth', 'Basic–Auth', 'Basic.Auth', 'Basic:Auth', 'Bsaic-Auht'],
  ...['Ｂasic-Auth', 'X-Basic-Auth', 'Basic-Authentication', 'Auth-Basic', 'Auth', 'Authorization', '"Basic-Auth"'],
  ...['- Basic-Auth', '!Basic-Auth', 'X-Frame-Options: DENY Basic-Auth', 'HTTP-Auth', 'Basic-Auth-Users'],
]
  .map((name) => `${name}: ann:sesame`)
  .concat('Basic-Auth=ann:sesame', 'Basic-Auth ann:sesame', 'Basic-Auth; ann:sesame', 'Basic-Authann:sesame')
  .concat('BasicAuth: sesame', 'Password: sesame', 'Authorization: Basic sesame', 'Basic-Auth:\n  ann:sesame')
  .concat('Pasword: sesame', 'Passwrod=sesame', 'X-Passwort: sesame', 'Passphrase: sesame', 'Pass-Code: sesame')
  .concat('Basic-Auth: bob:pw\n  ann:sesame', 'Role: staff', 'Role=staff', 'Roles = staff', 'Role staff')

const pathLines = [
  ...['"/team/*"', "'/team/*'", '“/team/*”', '`/team/*`', '[/team/*]', '\\team\\*', '/team\\*', 'team/*', './team/*'],
  ...['/team/*:', '/team/*,', '/team/*;', '/team/* {', '/docs/* /team/*', '/docs/*,/team/*', '/team/*\n/docs/*'],
  ...['# /team/*', '#/team/*', '// /team/*', '/team/*\n// staff only', '/team/*\n/* staff only */', '- /team/*'],
  ...['/team/.*', '/team/(.*)', '^/team/.*$', '/team/:path*', '/team/*?x=1', '/team/*.{html,pdf}', '/team/#plan'],
  ...['site.test/team/*', 'https://*.site.test/team/*', 'htps://site.test/team/*', 'for = "/team/*"', 'path: /team/*'],
  ...['/Team/*', '/TEAM/plan', '/*.HTML', '/team', '/team/', '/team/＊ x', 'location /team/ {'],
]

describe('a malformed guard in _headers', () => {
  it.each(guardLines)('locks the path above %j', async (line) => {
    const site = await build({ ...pages, _headers: `/team/*\n  ${line}` })
    expectLocked(site)
    expect(site.answer('/')).toBe('200 index.html')
  })

  it.each(pathLines)('locks what %j may mean', async (line) => {
    for (const above of ['', ABOVE]) expectLocked(await build({ ...pages, _headers: `${above}${line}\n  ${GUARD}` }))
  })

  it.each([
    ...[`/team/* ${GUARD}`, `/team/*: ${GUARD}`, `/team/*${GUARD}`, '/team/*;Basic-Auth:ann:sesame'],
    ...['"/team/*" BasicAuth=ann:sesame', '/team/* ann:sesame', '/team/* 200! Role=staff', `${GUARD} /team/*`],
    ...[`${ABOVE}\n${GUARD}\n/team/*`, `${ABOVE}team\n  ${GUARD}`],
  ])('locks the path of %j, and no other', async (_headers) => {
    const site = await build({ ...pages, _headers })
    expectLocked(site)
    expect(site.answer('/')).toBe('200 index.html')
  })
})

describe('a malformed guard in _redirects', () => {
  const conditions = ['Roles=staff', 'Role = staff', 'Role: staff', 'Role:staff', 'Role staff', 'Rloe=staff', 'Role']
    .concat('Role=["staff"]', 'Country=de,Role=staff', 'conditions={Role=staff}', 'Group=staff', 'Role＝staff')
    .concat(GUARD, 'Basic-Auth=ann:sesame', 'Password=sesame', '\n  Role=staff', `\n  ${GUARD}`)
  const paths = ['"/team/*"', '\\team\\*', 'team/*', '/docs/* /team/*', '/docs/*, /team/*', '/Team/*', '/team', 'team']
  it.each([
    ...conditions.map((condition) => `/team/* 200! ${condition}`),
    ...paths.map((path) => `${path} 200! Role=staff`),
    ...['/team/* Role=staff 200!', '/team/* role=staff /team/:splat 200!', '/team/* Role=staff /app/:splat 200'],
    ...[
      '/team/* Role=staff',
      '/team/* Role=staff /team/:splat',
      '/team/* 200! Role==staff',
      '/team/* 200! Role:*',
      '/team/* 200! Role = *',
      '/a /b\nRole=staff\n/team/* 200!',
      'Role=staff /team/* 200!',
      '/team/* 200!Role=staff',
      '/team/*?Role=staff 200!',
    ],
    ...['/team/* 200 ! Role=staff', '/team/* !200 Role=staff', '/team/* /team/:splat Role=staff 200!'],
    ...['/team/* Country=de Role=staff 200!', '/team/* Basic-Auth=ann:sesame 200!', `/team/*\n/docs/*\n  ${GUARD}`],
  ])('locks the path of %j, and no other', async (_redirects) => {
    const site = await build({ ...pages, _redirects })
    expectLocked(site)
    expect(site.answer('/')).toBe('200 index.html')
  })

  it('still shows the login page', async () => {
    const { answer } = await build({ ...pages, _redirects: '/team/* 200! Roles=staff\n/team/* /login.html 401!' })
    expect(answer('/team/plan', { roles: ['staff'] })).toBe('401 login.html')
  })
})

it.each([
  ['_headers', `${GUARD}\n/team/*`],
  ['_headers', 'Passwords\nBasicAuth: ann:sesame'],
  ['_redirects', 'Role=staff\n/team/* 200!'],
  ['_redirects', GUARD],
  ['_headers.txt', GUARD],
  ['netlify.toml', '[[headers]]\n[headers.values]\nBasic-Auth = "ann:sesame"'],
])('refuses a guard with no path in %s: %j', async (file, text) => {
  const error = await build({ ...pages, [file]: text }).catch((thrown) => thrown)
  expect(error).toMatchObject({ code: 'InvalidRequest', message: expect.stringMatching(`^${file}:\\d: `) })
  expect(error.message).not.toContain('sesame')
})

describe('a guard in a file that is not read', () => {
  const toml = '[[headers]]\n  for = "/team/*"\n  [headers.values]\n    Basic-Auth = "ann:sesame"'
  it.each([
    ...['_headers.txt', '_Headers', '_header', 'headers', 'headers.txt', '_haeders', '_headers~', '_headers (1)']
      .concat('public/_headers', 'team/_headers', 'a*b/_headers.txt')
      .map((file) => [file, `/team/*\n  ${GUARD}`]),
    ['team/_headers', `/*\n  ${GUARD}`],
    ['team/_headers', GUARD],
    ['_redirects.txt', '/team/* 200! Role=staff'],
    ['netlify.toml', toml],
    ['site/netlify.toml', toml],
    ['netlify.toml', '[[headers]]\nvalues = { "BasicAuth" = "ann:sesame" }\nfor = \'/team/*\''],
    ['netlify.toml', '[[redirects]]\nfrom = "/team/*"\nconditions = {Role = ["staff"]}\n[[redirects]]\nfrom = "/*"'],
    ['netlify.toml', '[[context.production.redirects]]\nfrom = "/team/*"\n[redirects.conditions]\nRole = ["a"]'],
    ['netlify.toml', 'redirects = [\n{ from = "/*" },\n{ from = "/team/*", conditions = { Role = ["a"] } },\n]'],
  ])('%s is not served, and locks its path: %j', async (file, text) => {
    const site = await build({ ...pages, [file]: text }, { directoryListing: true })
    expectLocked(site)
    expectLocked(site, encodeURI(`/${file}`))
    expect(site.answer('/')).toBe('200 index.html')
  })

  it('locks the pages beside it in a folder', async () => {
    const site = await build({
      ...named('dist/index.html', 'dist/team/plan.html'),
      'dist/_headers': `/team/*\n ${GUARD}`,
    })
    expectLocked(site, '/dist/team/plan')
    expect(site.answer('/dist/')).toBe('200 dist/index.html')
  })

  it('leaves a path to the real file that guards it', async () => {
    const _headers = `/team/*\n  ${GUARD}`
    const { answer, findings } = await build({ ...pages, _headers, '_headers.bak': _headers, 'netlify.toml': toml })
    const answers = ['/team/plan', '/_headers.bak', '/netlify.toml'].map((path) => answer(path, basic('ann:sesame')))
    expect(answers).toEqual(['200 team/plan.html', '401', '404'])
    expect(errorsIn(findings)).toEqual([])
  })
})

it.each([
  ...['X-Author: ann:smith', 'Author: ann', 'X-Role: cdn', 'Password-Policy: a:b', 'X-OAuth-Scopes: repo:status']
    .concat(
      'WWW-Authenticate: Basic realm="a"',
      'Access-Control-Allow-Headers: Authorization, Basic-Auth',
      'Base-Path: /a',
    )
    .concat('Vary: Authorization', 'Login: https://a.test:8/', '! BasicAuth', `# ${GUARD}`, 'Basic-Auth-Realm: staff')
    .map((line) => ['_headers', `/*\n  ${line}`]),
  ['_headers', `/* # ${GUARD}\n  X-A: 1\n/docs/basic-auth/*\n  X-A: 2\n/* Vary:Origin`],
  ['_headers', `# /team/*\n#  X-A: 1\n/docs/*\n# /team/*\n  ${GUARD}`],
  ['_headers', `/team/*\n\n/docs/*\n  Access-Control-Allow-Origin *\n  ${GUARD}\n  Vary:Origin\n/team/*`],
  ['_headers', `/docs\n  ${GUARD}\n/docs/*\n  ${GUARD}`],
  ...[
    'role=:role /jobs 302',
    'role=cook /jobs 301',
    'role=cook /docs/a 200',
    'Role=:r /docs/a 200',
    'role=cook jobs 302',
  ]
    .concat('roles 301', 'basic-auth 301', '/roles/basic-auth 999', '/a?role=x 999', '/a 301 the role page')
    .concat('password=sesame /docs/a 200', 'preview=1 /docs/a 200! Role=a, b', '200! # Role=staff')
    .map((rest) => ['_redirects', `/team/plan ${rest}`]),
  ['_redirects', '/team/plan?role=cook /jobs 301\nRedirects for the role pages'],
  [
    'netlify.toml',
    '[build.environment]\nPASSWORD = "a"\nROLE = "b"\n[[redirects]]\nfrom = "/*"\nquery = {role = ":r"}',
  ],
  ['netlify.toml', '[[redirects]]\nfrom = "/*"\n[redirects.headers]\nAuthorization = "Basic abc"'],
  ['docs/headers.txt', `/*\n  ${GUARD}`],
  ['_header.html', 'Role: staff'],
  ['team/_header.yml', 'role: banner'],
  ['team/_headers.scss', '[role="button"] {}'],
])('locks nothing for what only resembles a guard in %s: %j', async (file, text) => {
  const { answer } = await build({ ...pages, [file]: text })
  expect([answer('/'), answer('/team/plan')]).toEqual(['200 index.html', '200 team/plan.html'])
})

it.each([
  ['/taem/*', {}, /matches no file/],
  ['/team/', named('team/index.html'), /not the rest of its folder/],
  ['/api/*', { _redirects: '/api/* https://api.test/:splat 200' }, /^$/],
  ['/a,b/*', named('a,b/c.txt'), /^$/],
])('warns of a guard on %s that may miss its files', async (path, more, message) => {
  const { findings, answer } = await build({ ...pages, ...more, _headers: `${path}\n  ${GUARD}` })
  expect(findings.map((finding) => finding.message).join()).toMatch(message)
  expect([errorsIn(findings), answer('/team/plan')]).toEqual([[], '200 team/plan.html'])
})

describe('a malformed guard in the settings', () => {
  it.each([
    { name: 'BasicAuth', value: 'ann:sesame', path: '/team/*' },
    { name: 'Role', value: 'staff', path: '/team/*' },
    { name: 'Basic-Auth', value: 'ann:sesame', path: '"/team/*"' },
  ])('locks the path of %j', async (header) => {
    expectLocked(await build(pages, { headers: [header] }))
  })

  it('does not keep its password', () => {
    const { headers } = parseSettings({ headers: [{ name: 'BasicAuth', value: 'ann:sesame', path: '/team/*' }] })
    expect(headers).toEqual([{ name: 'Basic-Auth', value: '', path: '/team/*' }])
  })

  it("refuses a PDS's record, where another bad header is dropped", () => {
    expect(() => readSettings({ headers: [{ name: 'Basic Auth', value: 'ann:sesame' }] })).toThrow(/like a guard/)
    expect(readSettings({ headers: [{ name: 'X A', value: 'b' }] }).settings).toEqual({ headers: [] })
  })
})

it.each([
  [{ headers: [{ line: 1, path: '/team/*', changes: [['basicauth', 'ann:sesame']] }] }, 401],
  [{ redirects: [{ line: 1, from: '/team/*', query: [['Role', 'staff']], status: 200, force: true }] }, 404],
  [{ headers: [{ line: 1, path: '/team/*', changes: [['x-author', 'ann:smith']] }] }, 200],
])('answers under the stored rules %j of version 1 with %i', async (stored, status) => {
  const { files } = (await build(pages)).site
  const site = await compileSite({ files, settings: {}, rules: { version: 1, redirects: [], headers: [], ...stored } })
  const decision = decide(site, visitOf('/team/plan'))
  expect(decision.status).toBe(status)
  expect(JSON.stringify(decision.headers)).not.toContain('sesame')
})

describe('a correct guard, mutated', () => {
  const typo = (word) =>
    fc.tuple(fc.nat(word.length - 1), fc.constantFrom(...'aehqz0-_ .–'), fc.nat(5)).map(([at, typed, how]) => {
      const [before, letter, after] = [word.slice(0, at), word[at], word.slice(at + 1)]
      const middles = ['', typed, letter + typed, letter + letter, letter.toUpperCase()]
      return how < 5 ? before + middles[how] + after : before + after.slice(0, 1) + letter + after.slice(1)
    })
  const quoted = fc.constantFrom('""', "''", '“”', '[]', '<>', ' :', ' ,', ' ;', '  ', '  ', '  ')
  const path = fc
    .tuple(fc.constantFrom('/team/*', '/team/*', 'team/*', '\\team\\*', './team/*', '/team/**', '/team/.*'), quoted)
    .map(([text, [open, close]]) => open + text + close)
  const gap = fc.constantFrom('\n  ', '\n', '\r\n\t', '\n\n', '\n# note\n', ' ', '\t')
  const sign = (right) => fc.constantFrom(right, right, ':', '=', ' = ', ' : ', ': ', ' ', '：')

  const holds = (file, parts) => {
    const property = fc.asyncProperty(fc.tuple(...parts), async (pieces) => {
      const { get, rules, findings } = await build({ ...pages, [file]: pieces.join('') })
      expect([401, 404]).toContain(get('/team/plan').status)
      expect(get('/').status).toBe(200)
      expect(JSON.stringify([rules, findings])).not.toContain('sesame')
      const works = get('/team/plan', { ...basic('ann:sesame'), roles: ['staff'] }).status === 200
      expect(works || errorsIn(findings).length > 0).toBe(true)
    })
    return fc.assert(property, { seed: 20_261_224, numRuns: 500 })
  }

  it('never leaves a password off', () =>
    holds('_headers', [
      fc.constantFrom('', ABOVE),
      path,
      gap,
      typo('Basic-Auth'),
      sign(': '),
      fc.constant('ann:sesame'),
    ]))

  it('never leaves a role off', () => {
    const middle = fc.constantFrom(' 200!', ' 200', ' /team/:splat 200!', ' 200 !', ' 20!')
    return holds('_redirects', [
      fc.constantFrom('', '/a /b\n'),
      path,
      middle,
      gap,
      typo('Role'),
      sign('='),
      fc.constant('staff'),
    ])
  })
})
