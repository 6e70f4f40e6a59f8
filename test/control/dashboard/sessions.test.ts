import postgres from 'postgres'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { OAuthStore } from '../../../src/catalog/accounts/oauth-store.ts'
import { lockOwner } from '../../../src/catalog/accounts/owners.ts'
import { Sessions } from '../../../src/catalog/accounts/sessions.ts'
import { localPath } from '../../../src/control/dashboard/forms.ts'
import { lacks } from '../../support/binaries.ts'
import { ADMIN_TOKEN, startFenlight, tarOf } from '../../support/fenlight.ts'
import { POSTGRES, startPostgres } from '../../support/postgres.ts'
import { client, operatorClient, privateRoutes } from './harness.ts'

const ORIGIN = 'https://example.com'
const ROUTES = privateRoutes({ name: 'blog', id: 'abcdefabcdef', domain: 'blog' })

it.each(['//example.org', '/\\example.org', '/\t/example.org', 'https://example.org', 'sites', '/a\r\nb: c'])(
  'never leads to %j after sign-in',
  (next) => expect(localPath(next)).toBeUndefined(),
)

describe.skipIf(lacks(POSTGRES))('the dashboard under HTTPS', () => {
  let database, sql, server, second, stranger
  beforeAll(async () => {
    database = await startPostgres()
    const env = { BASE_HOST: 'example.com', CLIENT_NAME: 'Example', DATABASE_URL: await database.createDatabase() }
    sql = postgres(env.DATABASE_URL)
    ;[server, second] = await Promise.all([
      startFenlight({ role: 'control', env }),
      startFenlight({ role: 'control', env: { ...env, ADMIN_TOKEN: 'another-admin-token-for-tests' } }),
    ])
    stranger = client(server, undefined, ORIGIN)
  })
  afterAll(async () => {
    await Promise.all([server?.stop(), second?.stop(), sql?.end()])
    await database?.stop()
  })

  const signIn = (fields) => operatorClient(server, fields, ORIGIN)
  const isSignedIn = async ({ cookie }, at = server) => (await client(at, cookie, ORIGIN).get('/')).status === 200

  it('introduces itself as a confidential client, with one public key from every process', async () => {
    expect((await stranger.get('/oauth-client-metadata.json')).json).toMatchObject({
      client_id: `${ORIGIN}/oauth-client-metadata.json`,
      client_name: 'Example',
      redirect_uris: [`${ORIGIN}/oauth/callback`],
      token_endpoint_auth_method: 'private_key_jwt',
      jwks_uri: `${ORIGIN}/jwks.json`,
    })
    const { keys } = (await stranger.get('/jwks.json')).json
    expect(keys).toEqual([expect.objectContaining({ kty: 'EC', crv: 'P-256', kid: expect.any(String) })])
    expect(keys[0].d).toBeUndefined()
    expect((await client(second).get('/jwks.json')).json).toEqual({ keys })
    expect((await stranger.get('/.well-known/atproto-did')).text).toBe('did:web:example.com')
  })

  it('lets a PDS show its logo, and no other origin load a page', async () => {
    const { logo_uri: logo } = (await stranger.get('/oauth-client-metadata.json')).json
    const policyOf = async (path) => (await stranger.get(path)).headers['cross-origin-resource-policy']
    expect([await policyOf(new URL(logo).pathname), await policyOf('/sign-in')]).toEqual([
      'cross-origin',
      'same-origin',
    ])
  })

  it('takes a page with a final slash to that page', async () => {
    expect((await (await signIn()).get('/admin/?a=1')).headers.location).toBe('/admin?a=1')
  })

  it('keeps a change of settings that lands while an upload is being stored', async () => {
    await server.deploy('busy', { 'index.html': 'One' })
    const operator = await signIn()
    const { uploaded } = await sql.begin(async (tx) => {
      await lockOwner(tx, 'did:web:example.com')
      const uploaded = operator.request('POST', '/uploads/busy', await tarOf({ 'index.html': 'Two' }))
      await expect.poll(() => sql`select from pg_locks where not granted`).not.toHaveLength(0)
      await tx`update deploys set settings = '{"spaMode":"index.html"}' where site = 'busy'`
      return { uploaded }
    })
    expect((await uploaded).json).toEqual({ location: '/sites/busy' })
    const deploys = await sql`select settings from deploys where site = 'busy'`
    expect(deploys.map(({ settings }) => settings.spaMode)).toEqual(['index.html', 'index.html'])
  })

  it('says so when the handle can not be looked up', async () => {
    const { status, text } = await stranger.post('/sign-in/owner', { handle: 'someone.test' })
    expect(status).toBeGreaterThanOrEqual(400)
    expect(text).toContain('value="someone.test"')
    // The library has accepted the metadata and the key by then.
    expect(text).not.toMatch(/needs a public HTTPS name|Something went wrong/)
  })

  it('sets a host-only cookie, stores only its hash, and sends a strict policy', async () => {
    const operator = await signIn()
    expect(operator.setCookie).toMatch(
      /^__Host-[\w-]+=[\w-]{43}; Max-Age=\d+; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
    )
    expect(JSON.stringify(await sql`select * from sessions`)).not.toContain(operator.cookie.split('=')[1])
    for (const { headers } of await Promise.all(['/', '/sign-in', '/sites/none'].map((path) => operator.get(path)))) {
      expect(headers['content-security-policy']).toMatch(/^default-src 'none'.*frame-ancestors 'none'/)
      expect(headers['content-security-policy']).not.toMatch(/unsafe|\*|http/)
      expect(headers['cache-control']).toBe('no-store')
    }
  })

  it('keeps cookies out of the API, and tokens out of every page', async () => {
    expect((await (await signIn()).get('/api/sites')).status).toBe(401)
    for (const { method, path } of ROUTES) {
      const { status } = await stranger.request(method, path, undefined, { authorization: `Bearer ${ADMIN_TOKEN}` })
      expect(status, path).toBe(method === 'GET' ? 302 : 401)
    }
  })

  it.each(['https://blog.example.com', 'http://example.com', 'https://example.com:8443', 'null', undefined])(
    'refuses every change from the origin %s',
    async (origin) => {
      const operator = await signIn()
      const changes = ROUTES.filter(({ method }) => method === 'POST').map(({ path }) => path)
      for (const path of [...changes, '/sign-in/operator', '/sign-in/owner']) {
        expect((await operator.post(path, { password: ADMIN_TOKEN }, { origin })).status, path).toBe(403)
      }
    },
  )

  it.each([
    ['seen_at', '13 hours'],
    ['created_at', '31 days'],
  ])('ends a session whose %s is %s ago', async (column, age) => {
    const operator = await signIn()
    expect(await isSignedIn(operator)).toBe(true)
    await sql`update sessions set ${sql(column)} = now() - ${age}::text::interval`
    expect(await isSignedIn(operator)).toBe(false)
    await new Sessions(sql).trim()
    expect(await sql`select from sessions`).toHaveLength(0)
  })

  it('ends sessions from another browser, at sign-out, and when the admin token changes', async () => {
    const [one, other] = [await signIn(), await signIn()]
    await one.post('/account/end-sessions')
    expect([await isSignedIn(one), await isSignedIn(other), await isSignedIn(one, second)]).toEqual([
      true,
      false,
      false,
    ])
    await one.post('/account/sign-out')
    expect(await isSignedIn(one)).toBe(false)
  })

  it("keeps operators' passwords hashed, and ends their sessions at a reset or a removal", async () => {
    const account = { name: 'ops', password: 'a long enough password' }
    const admin = (args, input) => server.cli(['admin', ...args], { input })
    expect((await admin(['create', 'ops', '--stdin'], 'short\n')).stderr).toContain('at least 12 characters')
    expect((await admin(['create', 'Ops', '--stdin'], `${account.password}\n`)).code).toBe(0)
    expect((await sql`select password_hash from operators`)[0].password_hash).toMatch(/^scrypt(\$[\w-]+){5}$/)
    const first = await signIn(account)
    expect(await isSignedIn(first, second)).toBe(true)

    const password = (await admin(['reset', 'ops'])).stdout.trim()
    expect(await isSignedIn(first)).toBe(false)
    expect((await stranger.post('/sign-in/operator', account)).status).toBe(401)
    const again = await signIn({ name: 'ops', password })
    expect((await admin(['list'])).stdout).toMatch(/^ops /m)
    await admin(['remove', 'ops'])
    expect(await isSignedIn(again)).toBe(false)

    const { token } = (await server.api('POST', '/tokens', { name: 'ci' })).json
    expect((await server.api('POST', '/admin/operators', { name: 'mine' }, token)).status).toBe(403)
  })

  it.each([
    ['/sign-in/operator', { password: 'a guess' }],
    ['/sign-in/owner', { handle: 'not a handle' }],
  ])('limits the rate of %s', async (path, fields) => {
    const statuses = []
    for (let tries = 0; tries < 11; tries++)
      statuses.push((await client(second).post(path, fields, { origin: ORIGIN })).status)
    expect(statuses.indexOf(429)).toBe(10)
  })

  it('lets one process at a time refresh a grant, and takes over from one that died', async () => {
    const other = postgres(server.env.DATABASE_URL)
    onTestFinished(() => other.end())
    await sql`insert into oauth_locks values ('grant', 'dead', now() - interval '1 s')`
    const events = []
    const refresh = (pool) =>
      new OAuthStore(pool).withLock('grant', async () => {
        events.push('in')
        await pool`select pg_sleep(0.02)`
        events.push('out')
      })
    await Promise.all([sql, other, sql, other].map(refresh))
    expect(events.join(' ')).toBe('in out in out in out in out')
  })
})
