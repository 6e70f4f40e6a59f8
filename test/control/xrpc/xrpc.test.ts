import { Secp256k1Keypair } from '@atproto/crypto'
import postgres from 'postgres'
import { afterAll, describe, expect, it, onTestFinished } from 'vitest'
import { startNetwork } from '../../support/atproto.ts'
import { signJwt } from '../../support/atproto-jwt.ts'
import { lacks } from '../../support/binaries.ts'
import { startFenlight } from '../../support/fenlight.ts'
import { send } from '../../support/http.ts'
import { freePort } from '../../support/ports.ts'
import { POSTGRES, startPostgres } from '../../support/postgres.ts'

const NS = 'place.wisp.v2.'
const port = await freePort()
const SERVICE_DID = `did:web:localhost%3A${port}`
const network = await startNetwork()
const server = await startFenlight({ env: { ...network.env, PORT_CONTROL: String(port), SERVICE_DID } })
const [alice, bob] = [await network.createAccount('alice'), await network.createAccount('bob')]
afterAll(() => server.stop().then(network.stop))

/** As wispctl calls: to the account's own PDS, which signs a token and forwards. */
async function proxied(account, method, body) {
  const response = await account.session.fetchHandler(`/xrpc/${NS}${method}`, {
    method: body ? 'POST' : 'GET',
    headers: { 'atproto-proxy': `${SERVICE_DID}#wisp_xrpc`, ...(body && { 'content-type': 'application/json' }) },
    body: body && JSON.stringify(body),
  })
  return { status: response.status, json: await response.json() }
}

const direct = (method, token, options) =>
  send(port, `/xrpc/${NS}${method}`, { ...options, headers: token ? { authorization: `Bearer ${token}` } : {} })

async function tokenOf(account, method, aud = SERVICE_DID) {
  const query = new URLSearchParams({ aud, ...(method && { lxm: NS + method }) })
  return (await account.call(`com.atproto.server.getServiceAuth?${query}`)).token
}

describe('through the PDS', () => {
  const subdomain = { domain: 'alice.localhost', kind: 'wisp', status: 'verified' }
  const custom = { domain: 'alice.example.com', kind: 'custom', status: 'pendingVerification' }

  it('claims a subdomain that then serves', async () => {
    await alice.putSite('blog', { 'index.html': 'hello' })
    for (let times = 0; times < 2; times++) {
      const { json } = await proxied(alice, 'domain.claimSubdomain', { handle: 'Alice', siteRkey: 'blog' })
      expect(json).toEqual({ ...subdomain, siteRkey: 'blog' })
    }
    await expect.poll(async () => (await server.visit('alice')).text).toBe('hello')
  })

  it('claims, maps and checks a custom domain', async () => {
    const { domain } = custom
    const { json } = await proxied(alice, 'domain.claim', { domain })
    expect(json).toEqual({
      ...custom,
      challengeId: expect.stringMatching(/^[0-9a-f]{16}$/),
      txtName: `_wisp.${domain}`,
      txtValue: alice.did,
      cnameTarget: `${json.challengeId}.dns.localhost`,
    })
    const mapped = await proxied(alice, 'domain.addSite', { domain, siteRkey: 'blog' })
    expect(mapped.json).toEqual({ ...custom, siteRkey: 'blog', mapped: true })
    const checked = await proxied(alice, 'domain.verify', { domain })
    expect(checked).toMatchObject({ status: 200, json: { ...custom, verified: false, error: expect.any(String) } })
    expect(Object.values(checked.json)).not.toContain(null)
  })

  it('lists domains and sites', async () => {
    const domains = [
      { ...subdomain, verified: true },
      { ...custom, verified: false },
    ]
    expect((await proxied(alice, 'domain.getList')).json).toMatchObject({ domains })
    expect((await proxied(alice, 'site.getList')).json).toMatchObject({ sites: [{ siteRkey: 'blog', domains }] })
    expect((await direct(`site.getDomains?did=${alice.did}&rkey=blog`)).json).toEqual({ domains })
  })

  it("tells a domain's status by who asks", async () => {
    const method = ({ domain }) => `domain.getStatus?domain=${domain}`
    expect((await direct(method(subdomain))).json).toMatchObject(subdomain)
    expect((await proxied(bob, method(subdomain))).json).toMatchObject({ status: 'alreadyClaimed' })
    expect((await proxied(alice, method(custom))).json).toMatchObject({ ...custom, siteRkey: 'blog' })
    expect((await proxied(bob, method(custom))).json).toEqual({ domain: custom.domain, status: 'unclaimed' })
  })

  it.each([
    ['domain.claimSubdomain', { handle: 'alice' }, 409, 'AlreadyClaimed'],
    ['domain.claimSubdomain', { handle: 'admin' }, 400, 'InvalidDomain'],
    ['domain.claimSubdomain', { handle: 'example.com' }, 400, 'InvalidDomain'],
    ['domain.claimSubdomain', {}, 400, 'InvalidRequest'],
    ['domain.claim', { domain: 'bob.localhost' }, 400, 'InvalidDomain'],
    ['domain.addSite', { domain: 'alice.localhost', siteRkey: 'x' }, 404, 'NotFound'],
    ['domain.addSite', { domain: 'unclaimed.localhost', siteRkey: 'x' }, 404, 'NotFound'],
    ['domain.delete', { domain: 'alice.localhost' }, 404, 'NotFound'],
    ['site.delete', { siteRkey: 'blog' }, 404, 'NotFound'],
  ])('answers %s of %j with %i %s', async (method, body, status, error) => {
    expect(await proxied(bob, method, body)).toMatchObject({ status, json: { error } })
  })

  it('deletes a site but not its record, and then a domain', async () => {
    const { json } = await proxied(alice, 'site.delete', { siteRkey: 'blog' })
    expect(json).toEqual({ siteRkey: 'blog', deleted: true, unmappedDomains: [subdomain, custom] })
    expect((await server.visit('alice')).status).toBe(404)
    expect(await alice.list('place.wisp.fs')).toHaveLength(1)

    const deleted = await direct('domain.delete?domain=alice.localhost', await tokenOf(alice, 'domain.delete'), {
      method: 'POST',
    })
    expect(deleted.json).toEqual({ domain: 'alice.localhost', deleted: true })
  })
})

describe('tokens', async () => {
  const keypair = await Secp256k1Keypair.create()
  const forged = (claims) =>
    signJwt(keypair, { iss: alice.did, aud: SERVICE_DID, lxm: `${NS}domain.getList`, ...claims })

  it.each(['domain.getList', 'domain.getlist', 'domain.get-list/'])('takes the canonical one at %s', async (alias) => {
    expect((await direct(alias, await tokenOf(alice, 'domain.getList'))).status).toBe(200)
  })

  it.each([
    ['service token', () => undefined],
    ['not a JWT', () => 'nonsense'],
    ['audience', () => tokenOf(alice, 'domain.getList', 'did:web:elsewhere.example')],
    ['method', () => tokenOf(alice, 'site.getList')],
    ['method', () => tokenOf(alice)],
    ['expired', () => forged({ exp: 1 })],
    ['signed with the key', () => forged()],
    ['signed with the key', () => forged({ aud: `${SERVICE_DID}#wisp_xrpc` })],
    ['signed with the key', () => forged({ iss: `did:plc:${'a'.repeat(24)}` })],
  ])('refuses with "%s"', async (words, token) => {
    const { status, json } = await direct('domain.getList', await token())
    expect([status, json]).toEqual([401, { error: 'AuthenticationRequired', message: expect.stringContaining(words) }])
  })

  it('takes a token once, even from callers at the same moment', async () => {
    const token = await tokenOf(alice, 'domain.getList')
    const answers = await Promise.all([1, 2, 3].map(() => direct('domain.getList', token)))
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 401, 401])
    expect((await direct('domain.getList', token)).json.message).toContain('used already')
  })

  it("lets nobody speak for the operator's DID", async () => {
    expect((await direct('domain.getList', await forged({ iss: 'did:web:localhost' }))).status).toBe(403)
  })

  it('tells a method that it lacks, and the wrong verb', async () => {
    expect((await direct('privateSite.list')).json.error).toBe('MethodNotImplemented')
    expect((await direct('domain.delete')).status).toBe(400)
  })
})

describe.skipIf(lacks(POSTGRES))('tokens, with two control processes', () => {
  it('refuses at one what the other has taken, and keeps a bounded number until they expire', async () => {
    const database = await startPostgres()
    onTestFinished(database.stop)
    const env = { ...network.env, SERVICE_DID, DATABASE_URL: await database.createDatabase() }
    const controls = await Promise.all([1, 2].map(() => startFenlight({ role: 'control', env })))
    const sql = postgres(env.DATABASE_URL)
    onTestFinished(() => Promise.all([sql.end(), ...controls.map((control) => control.stop())]))
    const statusAt = async ({ ports }, token) =>
      (await send(ports.control, `/xrpc/${NS}domain.getList`, { headers: { authorization: `Bearer ${token}` } })).status

    const token = await tokenOf(alice, 'domain.getList')
    expect([await statusAt(controls[0], token), await statusAt(controls[1], token)]).toEqual([200, 401])

    await sql`insert into used_service_tokens select ${alice.did}, n, now() + '1 hour' from generate_series(1, 5000) n`
    expect(await statusAt(controls[0], await tokenOf(alice, 'domain.getList'))).toBe(429)
    expect(await statusAt(controls[0], await tokenOf(bob, 'domain.getList'))).toBe(200)
    await sql`update used_service_tokens set expires_at = now() - interval '1 s'`
    expect(await statusAt(controls[0], await tokenOf(alice, 'domain.getList'))).toBe(200)
    expect((await sql`select from used_service_tokens`).length).toBeLessThan(5000)
  })
})

describe.skipIf(lacks(POSTGRES))('fenlight import-wisp', () => {
  it('brings sites and domains over, names what it skips, and can be run again', async () => {
    const old = await startPostgres()
    onTestFinished(old.stop)
    const url = await old.createDatabase()
    expect((await server.cli(['import-wisp', url])).stderr).toContain("it is not wisp.place's")

    const { did, putSite } = await network.createAccount('carol')
    for (const name of ['mapped', 'cached', 'legacy', 'deleted']) await putSite(name, { 'index.html': name })
    await server.deploy('taken', { 'index.html': "the operator's" })
    const sql = postgres(url)
    await sql.unsafe(`
      create table domains (domain text primary key, did text, rkey text, created_at bigint);
      create table custom_domains (id text primary key, domain text, did text, rkey text, verified boolean);
      create table sites (did text, rkey text, display_name text);
      create table site_cache (did text, rkey text, record_cid text);
      insert into domains select label || '.wisp.example', '${did}', 'mapped'
        from unnest(array['one', 'two', 'three', 'four', 'taken']) as label;
      insert into domains values ('broken.wisp.example', 'nobody', null);
      insert into custom_domains values
        ('a', 'proven.example.com', '${did}', 'cached', true), ('b', 'pending.example.com', '${did}', 'cached', false);
      insert into sites values ('${did}', 'legacy');
      insert into site_cache values ('${did}', 'cached', 'cid'), ('${did}', 'deleted', 'wisp:deleted:v1')`)
    await sql.end()

    const run = async () => JSON.parse((await server.cli(['import-wisp', url, '--json'])).stdout)
    const skipped = [{ subject: 'broken' }, { subject: 'taken', reason: 'taken.localhost is already taken' }]
    expect(await run()).toMatchObject({ sites: 3, domains: 6, unchanged: 0, skipped })
    const hosted = async () => (await server.api('GET', `/sites?did=${did}`)).json.sites.map(({ site }) => site)
    await expect.poll(hosted).toEqual(['cached', 'legacy', 'mapped'])
    expect((await server.visit('four')).text).toBe('mapped')
    expect((await server.visit('proven.example.com')).text).toBe('cached')
    expect((await server.visit('pending.example.com')).status).toBe(404)
    expect((await server.visit('taken')).text).toBe("the operator's")
    expect(await run()).toMatchObject({ domains: 0, unchanged: 6, skipped })
  })
})
