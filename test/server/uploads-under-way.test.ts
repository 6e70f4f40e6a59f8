import { createHash } from 'node:crypto'
import { request } from 'node:http'
import { json } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import postgres from 'postgres'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { operatorClient } from '../control/dashboard/harness.ts'
import { startFenlight, tarOf } from '../support/fenlight.ts'
import { startPostgres } from '../support/postgres.ts'

const hashOf = (text) => createHash('sha256').update(text).digest('hex')

let database
let sql
let server
let serial = 0

beforeAll(async () => {
  database = await startPostgres()
  const url = await database.createDatabase()
  sql = postgres(url)
  server = await startFenlight({ env: { DATABASE_URL: url } })
})
afterAll(async () => {
  await Promise.all([server?.stop(), sql?.end()])
  await database?.stop()
})

const isBlocked = async (query) =>
  (await sql`select from pg_stat_activity where wait_event_type = 'Lock' and query ~ ${query}`).length > 0

/** Runs `send`, and waits until the server has noted the use of the token or session. */
async function untilAuthenticated(send) {
  await sql`update tokens set used_at = null`
  await sql`update sessions set seen_at = now() - interval '1 hour'`
  send()
  const uses = () => sql`
    select from tokens where used_at is not null union all select from sessions where seen_at > now() - interval '1 minute'`
  await expect.poll(uses).toHaveLength(1)
}

/** Runs `send`, and waits until the server has come to the last checks before an upload. */
const untilAdmitted = (send) =>
  sql.begin(async (tx) => {
    await tx`lock table sites`
    send()
    await expect.poll(() => isBlocked('^select source from sites')).toBe(true)
  })

/** Sends a request but for its last byte, and gives what ends it. */
async function begin(until, { method, path, body, headers }) {
  const bytes = Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body))
  const sending = request({ host: '127.0.0.1', port: server.ports.control, method, path, headers, agent: false })
  const answered = new Promise((resolve, reject) => sending.on('response', resolve).on('error', reject))
  await until(() => sending.write(bytes.subarray(0, -1)))
  return async () => {
    sending.end(bytes.subarray(-1))
    const response = await answered
    const isJson = response.headers['content-type']?.includes('json')
    return { status: response.statusCode, ...(isJson ? await json(response) : void response.resume()) }
  }
}

/** An owner with a token, and a site that has been deployed twice. */
async function newOwner() {
  const did = `did:web:owner${++serial}.test`
  const { token } = (await server.api('POST', `/tokens?did=${did}`, { name: 'ci' })).json
  for (const text of ['old', 'live']) await server.deploy('blog', { 'index.html': text }, `?did=${did}`)
  const asOperator = (method, path, body) => server.api(method, `${path}?did=${did}`, body)
  return { did, asOperator, headers: { authorization: `Bearer ${token}` } }
}

const UPLOADS = {
  'an archive': async () => ['PUT', '', await tarOf({ 'index.html': 'late' })],
  blobs: async () => ['POST', '/blobs', await tarOf({ blob: 'late' })],
  'a list of files': () => ['POST', '/deploys', { files: [{ path: 'index.html', hash: hashOf('old') }] }],
}
const OTHER_CALLS = {
  'a question for blobs': () => ['POST', '/missing-blobs', { hashes: [hashOf('old')] }],
  settings: () => ['PATCH', '/settings', { directoryListing: true }],
  'a rollback': () => ['POST', '/rollback', {}],
  'a role secret': () => ['PUT', '/role-secret', {}],
}
const EVENTS = {
  'its token is revoked': [({ asOperator }) => asOperator('DELETE', '/tokens/ci'), 401],
  'its site is deleted': [({ asOperator }) => asOperator('DELETE', '/sites/blog'), 409],
  'its site is deleted and made anew': [
    async ({ asOperator }) => {
      await asOperator('DELETE', '/sites/blog')
      await asOperator('PUT', '/sites/blog', await tarOf({ 'index.html': 'old' }))
    },
    409,
  ],
  'its site is taken down': [({ did }) => server.api('PUT', `/takedowns/${did}/blog`, { reason: 'spam' }), 451],
  'its owner is deactivated': [({ did }) => sql`update owners set active = false where did = ${did}`, 403],
}

const storedFor = (did) => sql`
  select (select count(*) from audit_log where did = ${did}) as changes,
    (select count(*) from uploads where did = ${did}) as uploads`

async function expectRefused(until, call, [happen, status]) {
  const owner = await newOwner()
  const [method, path, body] = await call()
  const finish = await begin(until, { method, path: `/api/sites/blog${path}`, body, headers: owner.headers })
  await happen(owner)
  const before = await storedFor(owner.did)
  expect(await finish()).toMatchObject({ status })
  expect(await storedFor(owner.did)).toEqual(before)
}

describe.each(Object.keys(UPLOADS))('an upload of %s', (way) => {
  it.each(Object.keys(EVENTS))('stores nothing if %s meanwhile', (event) =>
    expectRefused(untilAdmitted, UPLOADS[way], EVENTS[event]),
  )
})

it.each(Object.keys(OTHER_CALLS))('refuses %s whose token is revoked while its body arrives', (call) =>
  expectRefused(untilAuthenticated, OTHER_CALLS[call], EVENTS['its token is revoked']),
)

it('lands an upload if only other things changed, and one that begins after a deletion', async () => {
  const { asOperator, headers } = await newOwner()
  await asOperator('PUT', '/sites/other', await tarOf({ 'index.html': 'other' }))
  await asOperator('DELETE', '/sites/blog')
  const body = await tarOf({ 'index.html': 'late' })
  const finish = await begin(untilAdmitted, { method: 'PUT', path: '/api/sites/blog', body, headers })
  await asOperator('DELETE', '/sites/other')
  expect(await finish()).toMatchObject({ status: 200 })
})

it('checks in the transaction that commits, after the blobs are stored', async () => {
  const { did, headers } = await newOwner()
  let deployed
  await sql.begin(async (tx) => {
    await tx`select from owners where did = ${did} for no key update`
    const listing = { files: [{ path: 'index.html', hash: hashOf('old') }] }
    deployed = server.api('POST', '/sites/blog/deploys', listing, headers.authorization.slice('Bearer '.length))
    await expect.poll(() => isBlocked('from owners')).toBe(true)
    await tx`delete from tokens where did = ${did}`
  })
  expect((await deployed).status).toBe(401)
})

it('inspects the files again if the settings change while they are being stored', async () => {
  const { did, asOperator } = await newOwner()
  await asOperator('PUT', '/domains/tiles', { site: 'blog' })
  const settings = { headers: [{ path: '/*.pbf', name: 'Content-Encoding', value: 'gzip' }], spaMode: 'app.html' }
  let deployed
  await sql.begin(async (tx) => {
    await tx`select from owners where did = ${did} for no key update`
    deployed = asOperator('PUT', '/sites/blog', await tarOf({ 'index.html': 'map', '0.pbf': gzipSync('tile') }))
    await expect.poll(() => isBlocked('from owners')).toBe(true)
    await tx`update deploys set settings = ${tx.json(settings)} where did = ${did}`
  })
  const { warnings } = (await deployed).json
  expect((await asOperator('GET', '/sites/blog/settings')).json).toEqual(settings)
  const { headers } = await server.visit('tiles', '/0.pbf', { headers: { 'accept-encoding': 'gzip' } })
  expect([headers['content-encoding'], warnings]).toMatchObject([
    'gzip',
    [{ message: 'spaMode names app.html, which is not in the site' }],
  ])
})

describe('in the dashboard', () => {
  const ENDINGS = {
    'sign-out': (browser) => browser.post('/account/sign-out'),
    'the removal of the operator': (_, name) => server.api('DELETE', `/admin/operators/${name}`),
  }

  it.each(Object.keys(ENDINGS))('ends an upload and a form with %s', async (ending) => {
    const name = `operator${++serial}`
    const { password } = (await server.api('POST', '/admin/operators', { name })).json
    const browser = await operatorClient(server, { name, password })
    const host = `localhost:${server.ports.control}`
    const headers = { host, origin: `http://${host}`, cookie: browser.cookie }
    const post = (path, body) => begin(untilAuthenticated, { method: 'POST', path, body, headers })
    const upload = await post('/uploads/late?packed', await tarOf({ 'index.html': 'late' }))
    const form = await post('/tokens', Buffer.from('name=late'))
    await ENDINGS[ending](browser, name)
    expect([await upload(), await form()]).toMatchObject([{ status: 401 }, { status: 401 }])
    expect((await server.api('GET', '/sites/late')).status).toBe(404)
    expect((await server.api('GET', '/tokens')).json.tokens).toEqual([])
  })
})

it('lets an inactive did:web deploy to its own host, and so put its document back', async () => {
  const did = 'did:web:erin.localhost'
  const DOCUMENT = '.well-known/did.json'
  const deploy = async (site, files) =>
    (await server.api('PUT', `/sites/${site}?did=${did}`, await tarOf(files))).status
  for (const [site, label] of [
    ['home', 'erin'],
    ['blog', 'erins-blog'],
  ]) {
    await deploy(site, { 'index.html': site })
    await server.api('PUT', `/domains/${label}?did=${did}`, { site })
  }
  await sql`update owners set active = false where did = ${did}`

  const files = { 'index.html': 'new', [DOCUMENT]: '{}' }
  expect([await deploy('blog', files), await deploy('home', files)]).toEqual([403, 200])
  await expect.poll(async () => (await server.visit('erin', `/${DOCUMENT}`)).text).toBe('{}')
  expect((await server.visit('erin')).status).toBe(404)
})
