import { createHash, randomBytes } from 'node:crypto'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { gzipSync } from 'node:zlib'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { ADMIN_TOKEN, startFenlight, tarOf } from '../support/fenlight.ts'
import { send } from '../support/http.ts'

const sha256 = (content) => createHash('sha256').update(content).digest('hex')
let cdn
const home = async (site) => (await cdn.visit(site)).text

beforeAll(async () => {
  cdn = await startFenlight({ env: { MAX_FILES: '20', MAX_FILE_SIZE: '1MB', KEEP_DEPLOYS: '5' } })
})
afterAll(() => cdn?.stop())

describe('an upload', () => {
  it('answers with the deploy, its URL and its warnings', async () => {
    const result = await cdn.deploy('blog', { 'dist/index.html': 'hi' })
    expect(result).toEqual({
      site: 'blog',
      unchanged: false,
      deploy: expect.stringMatching(/^[0-9a-f]{12}$/),
      url: `http://blog.localhost:${cdn.ports.edge}/`,
      deployUrl: `http://${result.deploy}--blog.localhost:${cdn.ports.edge}/`,
      warnings: ['dist', 'index.html'].map((file) => ({ file, line: 0, message: expect.stringContaining('dist') })),
    })
  })

  it.each([
    ['empty', async () => Buffer.alloc(0), 400, /empty/],
    ['no archive', async () => Buffer.from('<html>'.repeat(200)), 400, /tar/],
    [
      'cut short',
      async () => (await tarOf({ 'a.txt': 'a', 'b.bin': randomBytes(9000) })).subarray(0, 5000),
      400,
      /short/,
    ],
    ['outside the site', () => tarOf({ 'a.txt': 'a', '../b.txt': 'b' }), 400, /\.\.\/b\.txt/],
    ['a bomb', async () => gzipSync(await tarOf({ 'zeros.bin': Buffer.alloc(2 ** 24) })), 413, /zeros\.bin.*1 MiB/],
    [
      'too many files',
      () => tarOf(Object.fromEntries(Array.from({ length: 21 }, (_, n) => [`${n}.txt`, 'x']))),
      413,
      /20 files/,
    ],
  ])('that is %s is refused, and leaves no trace', async (_, archive, status, message) => {
    await cdn.deploy('steady', { 'index.html': 'as before' })
    const stored = () =>
      ['cold', 'tmp'].flatMap((folder) => readdirSync(join(cdn.dataDir, folder), { recursive: true }))
    const before = stored()
    const response = await cdn.api('PUT', '/sites/steady', await archive())
    expect([response.status, response.json.message]).toEqual([status, expect.stringMatching(message)])
    expect([await home('steady'), stored()]).toEqual(['as before', before])
  })

  it('is refused as soon as it is past a limit, while the client is still sending', async () => {
    const body = new PassThrough()
    body.write((await tarOf({ 'big.bin': Buffer.alloc(2 ** 21) })).subarray(0, 4096))
    expect((await cdn.api('PUT', '/sites/steady', body)).status).toBe(413)
    body.destroy()
  })

  it.each(['My_Site', 'sites', 'a--b', '-a', 'a.b', 'x'.repeat(64), '%00', '%E2%82%AC'])(
    'is refused for the name %s',
    async (name) => {
      const { status, json } = await cdn.api('PUT', `/sites/${name}`, await tarOf({ a: 'a' }))
      expect([status, json.message]).toEqual([400, expect.stringContaining("can't name a site")])
    },
  )

  it('gives a long name a deploy URL that still works', async () => {
    const { deployUrl } = await cdn.deploy('n'.repeat(63), { 'index.html': 'long' })
    const { hostname, pathname } = new URL(deployUrl)
    expect(await cdn.visit(hostname, pathname)).toMatchObject({ text: 'long', headers: { 'x-robots-tag': 'noindex' } })
  })

  it('can send only what is missing', async () => {
    await cdn.deploy('parts', { 'index.html': 'kept' })
    const hashes = ['kept', 'fresh'].map(sha256)
    const files = [
      { path: 'index.html', hash: hashes[0] },
      { path: './new.txt', hash: hashes[1] },
    ]
    expect((await cdn.api('POST', '/sites/parts/missing-blobs', { hashes })).json.missing).toEqual([hashes[1]])
    expect((await cdn.api('POST', '/sites/parts/deploys', { files })).json.error).toBe('MissingBlobs')
    expect((await cdn.api('POST', '/sites/parts/blobs', await tarOf({ any: 'fresh' }))).json.stored).toEqual([
      hashes[1],
    ])
    expect((await cdn.api('POST', '/sites/parts/deploys', { files })).status).toBe(200)
    expect([await home('parts'), (await cdn.visit('parts', '/new.txt')).text]).toEqual(['kept', 'fresh'])
  })
})

describe('history', () => {
  const rollBack = (site, body) => cdn.api('POST', `/sites/${site}/rollback`, body)

  it('rolls back to what was live before, step by step', async () => {
    const ids = {}
    const deploy = async (text, query) => {
      ids[text] = (await cdn.deploy('steps', { 'index.html': text }, query)).deploy
    }
    await deploy('one')
    await deploy('bad')
    await rollBack('steps')
    await deploy('draft', '?preview')
    await deploy('three')
    await rollBack('steps')
    expect(await home('steps')).toBe('one')
    expect((await rollBack('steps')).json).toEqual({
      error: 'Conflict',
      message: 'steps has no earlier deploy to roll back to',
    })
    await rollBack('steps', { deploy: ids.three })
    expect(await home('steps')).toBe('three')
    const { deploys } = (await cdn.api('GET', '/sites/steps/deploys')).json
    expect(deploys.map(({ deploy, state }) => [deploy, state])).toEqual([
      [ids.three, 'live'],
      [ids.draft, 'preview'],
      [ids.bad, 'retired'],
      [ids.one, 'retired'],
    ])
  })

  it("does not reach another site's deploy", async () => {
    const { deploy } = await cdn.deploy('theirs', { 'index.html': 'theirs' })
    await cdn.deploy('ours', { 'index.html': 'ours' })
    expect((await rollBack('ours', { deploy })).status).toBe(404)
    expect((await cdn.visit(`${deploy}--ours`)).status).toBe(404)
  })

  it('keeps a preview at its own URL until it is promoted', async () => {
    await cdn.deploy('draft', { 'index.html': 'older draft' }, '?preview')
    const { url } = await cdn.deploy('draft', { 'index.html': 'draft' }, '?preview=true')
    expect([(await cdn.visit('draft')).status, await home(new URL(url).hostname)]).toEqual([404, 'draft'])
    await cdn.api('POST', '/sites/draft/promote')
    expect((await cdn.api('POST', '/sites/draft/promote')).status).toBe(409)
    const live = await cdn.visit('draft')
    expect([live.text, live.headers['x-robots-tag']]).toEqual(['draft', undefined])
  })

  it('frees the name of a deleted site', async () => {
    await cdn.deploy('gone', { 'index.html': 'first' })
    await cdn.api('DELETE', '/sites/gone')
    expect((await cdn.api('DELETE', '/sites/gone')).status).toBe(404)
    expect((await cdn.api('GET', '/sites')).json.sites.map(({ site }) => site)).not.toContain('gone')
    await cdn.deploy('gone', { 'index.html': 'second' })
    expect([await home('gone'), (await rollBack('gone')).status]).toEqual(['second', 409])
  })
})

describe('settings', () => {
  it('that change during an upload are kept', async () => {
    await cdn.deploy('meanwhile', { 'index.html': 'one' })
    const [archive, body] = [await tarOf({ 'index.html': 'two' }), new PassThrough()]
    const uploading = cdn.api('PUT', '/sites/meanwhile', body)
    await new Promise((sent) => body.write(archive.subarray(0, 600), sent))
    await cdn.api('PATCH', '/sites/meanwhile/settings', { spaMode: 'index.html' })
    body.end(archive.subarray(600))
    await uploading
    expect((await cdn.visit('meanwhile', '/route')).text).toBe('two')
  })

  it('outlast deploys, and change by field or as a whole', async () => {
    const files = { 'index.html': 'app', 'docs/a.txt': 'a' }
    await cdn.deploy('tuned', files, `?settings=${encodeURIComponent('{"spaMode":"index.html"}')}`)
    await cdn.deploy('tuned', files)
    expect((await cdn.visit('tuned', '/users/7')).text).toBe('app')
    await cdn.api('PATCH', '/sites/tuned/settings', { directoryListing: true })
    expect((await cdn.api('GET', '/sites/tuned/settings')).json).toEqual({
      spaMode: 'index.html',
      directoryListing: true,
    })
    expect((await cdn.visit('tuned', '/docs/')).text).toContain('a.txt')
    expect((await cdn.api('PUT', '/sites/tuned/settings', { cleanUrls: false })).json.settings).toEqual({
      cleanUrls: false,
    })
    expect((await cdn.visit('tuned', '/users/7')).status).toBe(404)
  })
})

describe('errors', () => {
  it.each([
    ['PATCH', '/sites/demo/settings', { spa: true }, 400, /spa/],
    ['POST', '/sites/demo/rollback', Buffer.from('{deploy'), 400, /JSON/],
    ['POST', '/sites/demo/rollback', { deploy: 7 }, 400, /deploy/],
    ['POST', '/sites/demo/rollback', { deploy: 'a\0' }, 400, /NUL/],
    ['POST', '/sites/demo/deploys', { files: [{ path: '../x', hash: sha256('') }] }, 400, /\.\.\/x/],
    ['PUT', '/sites/demo/role-secret', { secret: 'short' }, 400, /secret/],
    ['GET', '/sites/nothing/deploys', undefined, 404, /nothing/],
    ['GET', '/nothing', undefined, 404, /GET \/api\/nothing/],
  ])('%s %s with %j', async (method, path, body, status, message) => {
    const response = await cdn.api(method, path, body)
    expect([response.status, response.json]).toEqual([
      status,
      { error: expect.any(String), message: expect.stringMatching(message) },
    ])
  })

  it.each([null, 'wrong'])('with the token %j', async (token) => {
    expect((await cdn.api('DELETE', '/sites/demo', undefined, token)).status).toBe(401)
    expect((await cdn.api('GET', '/health', undefined, token)).status).toBe(200)
  })
})

describe('observability', () => {
  it('has metrics behind a token, with no label for a site or a path', async () => {
    await cdn.deploy('counted', { 'page.html': 'x' })
    await cdn.visit('counted', '/page.html')
    expect((await send(cdn.ports.edge, '/metrics')).status).toBe(401)
    const { text } = await send(cdn.ports.edge, '/metrics', { headers: { authorization: `Bearer ${ADMIN_TOKEN}` } })
    for (const sample of [
      'requests_total{role="edge",status="200"}',
      'edge_response_seconds_count',
      'tier_hits_total{tier="cold"}',
      'tier_served_bytes_total{tier="cold"}',
      'invalidation_lag_seconds_count',
    ]) {
      expect(
        Number(
          text
            .split('\n')
            .find((line) => line.startsWith(`fenlight_${sample} `))
            ?.split(' ')[1],
        ),
      ).toBeGreaterThan(0)
    }
    expect(text).not.toMatch(/counted|page\.html/)
  })

  it('logs JSON lines with the id that the client was given, and never the token', async () => {
    const id = (await cdn.api('DELETE', '/sites/absent')).headers['x-request-id']
    const [line] = await cdn.waitFor(new RegExp(`^.*${id}.*$`, 'm'))
    expect(JSON.parse(line)).toMatchObject({ level: 'info', requestId: id, method: 'DELETE', status: 404 })
    expect(cdn.output()).not.toContain(ADMIN_TOKEN)
  })
})
