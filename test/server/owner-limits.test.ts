import { randomBytes } from 'node:crypto'
import { PassThrough } from 'node:stream'
import { gzipSync } from 'node:zlib'
import postgres from 'postgres'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { pythonZip } from '../publish/archive/archives.ts'
import { startFenlight, tarOf } from '../support/fenlight.ts'
import { startPostgres } from '../support/postgres.ts'

const MiB = 1024 ** 2
const LIMITS = { OWNER_QUOTA: '20MB', OWNER_MAX_SITES: '3', OWNER_MAX_PATHS: '100', OWNER_MAX_METADATA_SIZE: '20KB' }

let database
let strict
/** On the same database, with the default limits: as before an operator lowered them. */
let lenient
let serial = 0

beforeAll(async () => {
  database = await startPostgres()
  const env = { DATABASE_URL: await database.createDatabase() }
  strict = await startFenlight({ env: { ...env, ...LIMITS } })
  lenient = await startFenlight({ env: { ...env, DATA_DIR: strict.dataDir }, role: 'control' })
})
afterAll(async () => {
  await lenient?.stop()
  await strict?.stop()
  await database?.stop()
})

async function newOwner(quota) {
  const did = `did:web:owner${++serial}.test`
  const api = (method, path, body, server = strict) =>
    server.api(method, `${path}${path.includes('?') ? '&' : '?'}did=${did}`, body)
  if (quota) await api('PUT', '/quota', { bytes: quota })
  return {
    did,
    api,
    deploy: async (site, files, server) => api('PUT', `/sites/${site}`, await tarOf(files), server),
    deploys: async (site) => (await api('GET', `/sites/${site}/deploys`)).json.deploys.map(({ deploy }) => deploy),
  }
}

const pages = (count, content = () => '', prefix = 'page') =>
  Object.fromEntries(
    Array.from({ length: count }, (_, index) => [index ? prefix + index : 'index.html', content(index)]),
  )
const refusal = (message) => ({
  status: 413,
  json: { error: 'QuotaExceeded', message: expect.stringMatching(message) },
})

/** A body whose end never comes. */
function unfinished(bytes) {
  const body = new PassThrough()
  body.write(bytes.subarray(0, -20))
  onTestFinished(() => body.destroy())
  return body
}

describe('a quota', () => {
  const zeros = () => tarOf({ zeros: Buffer.alloc(8 * MiB) })

  it.each([
    ['one large file', 'PUT', '', zeros],
    ['a compressed one', 'PUT', '', async () => gzipSync(await zeros())],
    ['many small files', 'PUT', '', () => tarOf(pages(3000, () => randomBytes(1000)))],
    ['blobs', 'POST', '/blobs', zeros],
    ['a zip', 'PUT', '', () => pythonZip(["add('random', os.urandom(2 ** 21))"])],
  ])('ends an upload of %s before all of it has arrived', async (_, method, path, archive) => {
    const { api } = await newOwner(1024)
    expect(await api(method, `/sites/blog${path}`, unfinished(await archive()))).toMatchObject(
      refusal(/quota of 1 KiB/),
    )
  })

  it('charges nothing for what the owner holds or sends twice, also in many uploads at once', async () => {
    const { api, deploy } = await newOwner(4 * MiB + 100)
    const [one, other] = [randomBytes(2 * MiB), randomBytes(2 * MiB)]
    const site = { one, copy: one, other, again: one, 'index.html': 'home' }
    const deployed = await Promise.all(Array.from({ length: 20 }, () => deploy('blog', site)))
    expect(deployed.map(({ status }) => status)).toEqual(Array(20).fill(200))
    const { pathname } = new URL(deployed[0].json.url)
    expect((await strict.visit('sites', `${pathname}other`)).bytes.equals(other)).toBe(true)

    const more = await tarOf({ ...site, third: randomBytes(2 * MiB), fourth: randomBytes(2 * MiB) })
    expect(await api('PUT', '/sites/blog', unfinished(more))).toMatchObject(refusal(/at least 6 MiB/))
  })
})

it('limits sites, however many are made at once', async () => {
  const { api, deploy } = await newOwner()
  const names = ['a', 'b', 'c', 'd', 'e']
  const made = await Promise.all(names.map((name) => deploy(name, pages(1))))
  expect(made.map(({ status }) => status).sort()).toEqual([200, 200, 200, 413, 413])
  expect(await api('PUT', '/sites/f', unfinished(await tarOf(pages(1))))).toMatchObject(
    refusal(/3 sites. Delete a site/),
  )
  await api('DELETE', `/sites/${made.find(({ status }) => status === 200).json.site}`)
  expect((await deploy('f', pages(1))).status).toBe(200)
})

it('limits the paths of kept deploys and previews together, until some are deleted', async () => {
  const { api, deploy } = await newOwner()
  await deploy('blog', pages(40))
  const preview = (await deploy('blog?preview', pages(40))).json.deploy
  expect(await deploy('blog?preview', pages(40))).toMatchObject(refusal(/120 files, past your limit of 100. Delete/))
  expect(await deploy('blog', pages(41))).toMatchObject(refusal(/OWNER_MAX_PATHS/))
  await api('DELETE', `/sites/blog/deploys/${preview}`)
  expect((await deploy('blog', pages(41))).status).toBe(200)
})

it.each([
  ['long paths', pages(30, undefined, 'long/'.repeat(190))],
  ['rules', { _redirects: Array.from({ length: 500 }, (_, index) => `/old/${index} /new/${index}`).join('\n') }],
  ['warnings', { _redirects: 'nonsense\n'.repeat(400) }],
])('limits the size of %s', async (_, files) => {
  const { api, deploy } = await newOwner()
  expect(await deploy('blog', files)).toMatchObject(refusal(/limit of 20 KiB.*OWNER_MAX_METADATA_SIZE/))
  expect((await api('GET', '/sites')).json.sites).toEqual([])
})

it('limits uploads that no deploy uses, even of content that costs no quota', async () => {
  const { api } = await newOwner()
  const blobs = await tarOf(pages(60, String))
  expect((await api('POST', '/sites/one/blobs', blobs)).status).toBe(200)
  expect(await api('POST', '/sites/two/blobs', blobs)).toMatchObject(refusal(/120 uploaded files/))
})

it('collects what was deleted early, once much has been uploaded', async () => {
  const { api, deploy } = await newOwner()
  const garbage = async () => (await strict.api('POST', '/maintenance/gc', { dryRun: true })).json.bytes
  await deploy('blog', { noise: randomBytes(2 * MiB) }, lenient)
  await api('DELETE', '/sites/blog')
  expect(await garbage()).toBeGreaterThanOrEqual(2 * MiB)
  await deploy('blog', { noise: randomBytes(17 * MiB) })
  await expect.poll(garbage).toBe(0)
})

it('bounds how fast an owner adds to the audit log, but lets them delete', async () => {
  const { did, api, deploy } = await newOwner()
  const { token } = (await api('POST', '/tokens', { name: 'ci' })).json
  const sql = postgres(strict.env.DATABASE_URL)
  onTestFinished(() => sql.end())
  const fill = (age) => sql`
    insert into audit_log (at, did, actor, action, subject, detail)
    select now() - ${age}::interval, ${did}, 'token:ci', 'site.rollback', 'blog', '{}' from generate_series(1, 5000)`
  const deployByToken = async () => (await strict.api('PUT', '/sites/blog', await tarOf(pages(1)), token)).status
  await fill('61 minutes')
  expect(await deployByToken()).toBe(200)
  await fill('1 minute')
  expect(await deployByToken()).toBe(429)
  expect((await deploy('blog', pages(1))).status).toBe(200)
  expect((await strict.api('DELETE', '/sites/blog', undefined, token)).status).toBe(200)
})

it('sets the operator no limit', async () => {
  for (const name of ['a', 'b', 'c', 'd']) await strict.deploy(`own-${name}`, pages(101))
  expect((await strict.api('GET', '/sites')).json.sites).toHaveLength(4)
})

it('lets sites that are past a lowered limit be served, redeployed, rolled back and deleted', async () => {
  const { did, api, deploy, deploys } = await newOwner()
  const version = (name) => pages(150, (index) => `${name} ${index}`)
  const home = async () => (await strict.visit('sites', `/${did}/blog/`)).text
  for (const name of ['a', 'b', 'c']) await deploy(name, pages(1), lenient)
  for (const name of ['first', 'second', 'third']) await deploy('blog', version(name), lenient)
  const [third, second] = await deploys('blog')
  expect(await home()).toBe('third 0')

  const fourth = (await deploy('blog', version('fourth'))).json.deploy
  expect(await deploys('blog')).toEqual([fourth, third, second])
  expect(await home()).toBe('fourth 0')
  await api('POST', '/sites/blog/rollback')
  expect(await home()).toBe('third 0')
  expect((await api('PATCH', '/sites/blog/settings', { directoryListing: true })).status).toBe(200)
  expect((await deploy('a', pages(1))).status).toBe(200)
  expect(await deploy('a', pages(2))).toMatchObject(refusal(/OWNER_MAX_PATHS/))
  expect((await api('DELETE', '/sites/blog')).status).toBe(200)
  expect((await deploy('a', pages(2))).status).toBe(200)
})
