import postgres from 'postgres'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { lacks } from '../support/binaries.ts'
import { ADMIN_TOKEN, runCli, startFenlight, tarOf } from '../support/fenlight.ts'
import { send } from '../support/http.ts'
import { POSTGRES, startPostgres } from '../support/postgres.ts'
import { tempFolder } from '../support/temp.ts'

describe.skipIf(lacks(POSTGRES))('tokens', () => {
  let database
  let server
  let sql
  beforeAll(async () => {
    database = await startPostgres()
    const DATABASE_URL = await database.createDatabase()
    server = await startFenlight({ env: { DATABASE_URL, TRUSTED_PROXIES: 'loopback' } })
    sql = postgres(DATABASE_URL)
  })
  afterAll(async () => {
    await Promise.all([sql?.end(), server?.stop()])
    await database?.stop()
  })
  const mint = async (body, query = '') => (await server.api('POST', `/tokens${query}`, body)).json.token

  it('shows a token once, and keeps only its hash', async () => {
    const token = await mint({ name: 'once' })
    expect((await server.api('GET', '/sites', undefined, token)).status).toBe(200)
    const listed = await server.api('GET', '/tokens')
    expect(listed.json.tokens).toMatchObject([{ name: 'once', site: null, usedAt: expect.any(String) }])
    const stored = JSON.stringify([await sql`select * from tokens`, await sql`select * from audit_log`])
    for (const text of [listed.text, stored, server.output()]) expect(text).not.toContain(token.slice(3))
    expect((await server.api('POST', '/tokens', { name: 'once' })).status).toBe(409)
    expect((await server.api('POST', '/tokens', { name: 'a\nb' })).status).toBe(400)
  })

  it('keeps a limited token to its site', async () => {
    const token = await mint({ name: 'docs', site: 'docs' })
    const tar = await tarOf({ 'index.html': 'Docs' })
    await server.deploy('other', { 'index.html': 'Other' })
    expect((await server.api('PUT', '/sites/docs', tar, token)).status).toBe(200)
    expect((await server.api('GET', '/sites', undefined, token)).json.sites).toMatchObject([{ site: 'docs' }])
    for (const [method, path, body] of [
      ['PUT', '/sites/other', tar],
      ['POST', '/sites/other/rollback'],
      ['DELETE', '/sites/docs'],
      ['GET', '/domains'],
      ['PUT', '/domains/example.org', { site: 'docs' }],
      ['DELETE', '/domains/other'],
      ['GET', '/audit'],
    ]) {
      expect((await server.api(method, path, body, token)).status, `${method} ${path}`).toBe(403)
    }
  })

  it('lets no token make tokens, act for another owner, or read their log', async () => {
    const token = await mint({ name: 'wide' }, '?did=did:plc:ann')
    const call = (method, path, body) => server.api(method, path, body, token)
    expect((await call('POST', '/tokens', { name: 'heir' })).status).toBe(403)
    expect((await call('GET', '/sites?did=did:web:localhost')).status).toBe(403)
    expect((await call('GET', '/audit')).json.entries).toMatchObject([{ did: 'did:plc:ann', action: 'token.create' }])
  })

  it('serves CI from creation to revocation, and the audit log tells of it', async () => {
    const token = (await server.cli(['token', 'create', 'ci', '--site', 'blog'])).stdout.trim()
    const env = { FENLIGHT_SERVER: `http://127.0.0.1:${server.ports.control}`, FENLIGHT_TOKEN: token }
    await server.deploy('blog', { 'index.html': 'One' })
    await runCli(['deploy', '--path', tempFolder({ 'index.html': 'Two' }), '--site', 'blog'], { env })
    expect((await server.visit('blog')).text).toBe('Two')
    await runCli(['rollback', 'blog'], { env })
    expect((await server.cli(['token', 'list'])).stdout).toMatch(/^ci +blog /m)
    await server.cli(['token', 'revoke', 'ci'])
    expect((await server.api('GET', '/sites', undefined, token)).status).toBe(401)

    const rows = (await server.cli(['audit', '-n', '5'])).stdout.trim().split('\n').slice(1)
    const cells = rows.map((row) => row.split(/ {2,}/))
    expect(cells.map((row) => row.slice(3, 6).join(' '))).toEqual([
      'admin token.revoke ci',
      'token:ci site.rollback blog',
      'token:ci site.deploy blog',
      'admin site.deploy blog',
      'admin token.create ci',
    ])
    const older = await server.cli(['audit', '-n', '1', '--before', cells[3][0], '--json'])
    expect(JSON.parse(older.stdout).entries).toMatchObject([{ action: 'token.create', detail: { site: 'blog' } }])
  })

  it.each(["update audit_log set actor = 'x'", 'delete from audit_log', 'truncate audit_log'])(
    'refuses to %s',
    async (statement) => {
      await expect(sql.unsafe(statement)).rejects.toThrow('append-only')
    },
  )

  describe('failed authentication', () => {
    const from = (client, token) =>
      send(server.ports.control, '/api/sites', {
        headers: { authorization: `Bearer ${token}`, 'x-forwarded-for': client },
      })
    const burst = async (request) =>
      (await Promise.all(Array.from({ length: 25 }, (_, n) => request(n)))).map(({ status }) => status).sort()

    it('is limited for one address, and shuts out neither others nor a token that has worked there', async () => {
      const known = await mint({ name: 'known' })
      await from('192.0.2.1', known)
      expect(await burst((n) => from('192.0.2.1', `fl_wrong${n}`))).toEqual([
        ...Array(10).fill(401),
        ...Array(15).fill(429),
      ])
      expect(await from('192.0.2.1', ADMIN_TOKEN)).toMatchObject({ status: 429, headers: { 'retry-after': '60' } })
      expect((await from('192.0.2.1', known)).status).toBe(200)
      expect((await from('192.0.2.2', ADMIN_TOKEN)).status).toBe(200)
    })

    it('counts an IPv6 /64 as one address', async () => {
      expect(await burst((n) => from(`2001:db8::${n + 1}`, 'wrong'))).toContain(429)
    })

    it('does not take a burst with a good token for guessing', async () => {
      const token = await mint({ name: 'busy' })
      expect(await burst(() => from('192.0.2.3', token))).toEqual(Array(25).fill(200))
    })
  })
})
