import { randomBytes } from 'node:crypto'
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import postgres from 'postgres'
import { afterAll, afterEach, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { lacks } from '../../support/binaries.ts'
import { startCluster } from '../../support/cluster.ts'
import { tarOf } from '../../support/fenlight.ts'
import { send } from '../../support/http.ts'
import { POSTGRES } from '../../support/postgres.ts'
import { REDIS } from '../../support/redis.ts'
import { tempFolder } from '../../support/temp.ts'

const UNAVAILABLE = { status: 503, headers: { 'retry-after': expect.any(String), 'cache-control': 'no-store' } }

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile())

describe.skipIf(lacks({ ...POSTGRES, ...REDIS }))('an outage', () => {
  let cluster
  let edge
  const health = (server) => send(server.ports.edge ?? server.ports.control, '/health')
  const untilSeen = (server, dependency, state) =>
    expect.poll(async () => (await health(server)).json.dependencies[dependency]).toBe(state)
  const untilShown = (server, site, text) => expect.poll(async () => (await server.visit(site)).text).toBe(text)

  async function publish(site, text, more = {}) {
    await cluster.control.deploy(site, { 'index.html': text, ...more })
    for (const each of cluster.edges) await untilShown(each, site, text)
  }

  beforeAll(async () => {
    cluster = await startCluster({ env: { PREWARM_SIZE: '0' } })
    edge = cluster.edges[0]
  })
  afterEach(async () => {
    // A test that fails halfway must not take the others with it.
    await Promise.all([cluster.postgres.resume(), cluster.redis.resume()])
    for (const link of [...Object.values(cluster.links), cluster.edgeLinks.postgres]) link.restore()
    for (const server of [cluster.control, ...cluster.edges])
      await expect.poll(async () => (await health(server)).json.status).toBe('ok')
  })
  afterAll(() => cluster?.stop())

  describe('of Redis', () => {
    it.each([
      ['stopped', () => cluster.redis.stop(), () => cluster.redis.resume()],
      ['silently cut', () => cluster.links.redis.freeze(), () => cluster.links.redis.restore()],
    ])('%s: deploys succeed and reach every edge', async (how, fail, mend) => {
      await publish('pubsub', 'before')
      await fail()
      await publish('pubsub', `unnoticed and ${how}`)
      await untilSeen(edge, 'redis', 'away')
      expect(await health(edge)).toMatchObject({ status: 200, json: { status: 'degraded' } })
      await publish('pubsub', how)
      await mend()

      // With its way to the log cut, only Redis can tell the edge of a deletion.
      for (const server of [cluster.control, edge]) await untilSeen(server, 'redis', 'up')
      cluster.edgeLinks.postgres.cut()
      await cluster.control.api('DELETE', '/sites/pubsub')
      await expect.poll(async () => (await edge.visit('pubsub')).status).toBe(503)
    })
  })

  describe('of Postgres', () => {
    it.each([
      ['stopped', () => cluster.postgres.halt(), () => cluster.postgres.resume()],
      ['silently cut', () => cluster.links.postgres.freeze(), () => cluster.links.postgres.restore()],
    ])('%s: known sites are served, and the rest is 503', async (how, fail, mend) => {
      await publish('known', how, { 'unread.txt': `unread ${how}`, _redirects: '/a /b' })
      expect((await edge.visit('absent')).status).toBe(404)
      await fail()
      expect((await edge.visit('known')).text).toBe(how)
      expect(await edge.visit('never-asked')).toMatchObject(UNAVAILABLE)
      await untilSeen(edge, 'postgres', 'away')

      const answers = await Promise.all(
        ['/', '/unread.txt', '/a', '/missing.js'].map((path) => edge.visit('known', path)),
      )
      expect(answers.map(({ status }) => status)).toEqual([200, 200, 301, 404])
      expect(await edge.visit('absent')).toMatchObject(UNAVAILABLE)
      expect((await health(edge)).status).toBe(200)
      await untilSeen(cluster.control, 'postgres', 'away')
      expect((await health(cluster.control)).status).toBe(503)
      expect((await cluster.control.api('GET', '/sites')).json.error).toBe('Unavailable')
      await mend()
      await expect.poll(async () => (await cluster.control.api('GET', '/sites')).status).toBe(200)
      await publish('known', 'after')
    })

    it('is not what a failed query is: a site that gained a password is 503 until it can be read', async () => {
      await publish('gated', 'open')
      const sql = postgres(cluster.databaseUrl, { max: 1 })
      onTestFinished(() => sql.end())
      cluster.edgeLinks.postgres.freeze()
      await cluster.control.deploy('gated', { 'index.html': 'secret', _headers: '/*\n  Basic-Auth: ann:pw' })
      await sql`alter table deploy_files rename to unreadable`
      try {
        cluster.edgeLinks.postgres.restore()
        await expect.poll(() => edge.visit('gated')).toMatchObject(UNAVAILABLE)
      } finally {
        await sql`alter table unreadable rename to deploy_files`
      }
      expect((await edge.visit('gated')).status).toBe(401)
    })

    it('does not outlast itself: a manifest that was missing once is asked for again', async () => {
      const { deploy } = await cluster.control.deploy('lagging', { 'index.html': 'whole' })
      const sql = postgres(cluster.databaseUrl, { max: 1 })
      onTestFinished(() => sql.end())
      await sql`update deploys set file_count = 2 where id = ${deploy}`
      await expect.poll(() => edge.visit('lagging')).toMatchObject(UNAVAILABLE)
      await sql`update deploys set file_count = 1 where id = ${deploy}`
      expect((await edge.visit('lagging')).text).toBe('whole')
    })

    it('an edge that restarts meanwhile serves what it knew, then catches up past a trimmed log', async () => {
      const own = { DATA_DIR: tempFolder(), REDIS_URL: '' }
      const guarded = { _headers: '/team/*\n  Basic-Auth: ann:pw' }
      await publish('shelved', 'one', guarded)
      const before = await cluster.start('edge', own)
      await untilShown(before, 'shelved', 'one')
      await before.stop()

      cluster.edgeLinks.postgres.cut()
      const after = await cluster.start('edge', own)
      expect([(await after.visit('shelved')).text, (await after.visit('shelved', '/team/')).status]).toEqual([
        'one',
        401,
      ])
      expect(await after.visit('demo')).toMatchObject(UNAVAILABLE)

      await cluster.control.deploy('shelved', { 'index.html': 'two' })
      const sql = postgres(cluster.databaseUrl)
      await sql`delete from changes`
      await sql.end()
      expect((await after.visit('shelved')).text).toBe('one')
      cluster.edgeLinks.postgres.restore()
      await untilShown(after, 'shelved', 'two')
      await after.stop()
    })

    it('does not bring back a site that was deleted while the edge was stopped', async () => {
      const own = { DATA_DIR: tempFolder() }
      await publish('buried', 'secret')
      const before = await cluster.start('edge', own)
      await untilShown(before, 'buried', 'secret')
      await before.stop()
      await cluster.control.api('DELETE', '/sites/buried')

      const after = await cluster.start('edge', own)
      cluster.edgeLinks.postgres.cut()
      await untilSeen(after, 'postgres', 'away')
      expect(await after.visit('buried')).toMatchObject(UNAVAILABLE)
      await after.stop()
    })

    it('with damaged snapshots is a 503', async () => {
      const own = { DATA_DIR: tempFolder() }
      await publish('torn', 'whole')
      const before = await cluster.start('edge', own)
      await untilShown(before, 'torn', 'whole')
      await before.stop()
      for (const file of filesIn(join(own.DATA_DIR, 'cache/catalog-v2')))
        writeFileSync(file, readFileSync(file).subarray(0, -5))
      cluster.edgeLinks.postgres.cut()
      const after = await cluster.start('edge', own)
      expect(await after.visit('torn')).toMatchObject(UNAVAILABLE)
      await after.stop()
    })
  })

  describe('of S3', () => {
    it.each(['cut', 'freeze'])('(%s): hot and warm files are served, and the rest is 503', async (how) => {
      const film = randomBytes(300_000)
      await publish('stored', `hot ${how}`, { 'film.mp4': film, 'cold.txt': `cold ${how}` })
      await expect.poll(async () => (await edge.visit('stored', '/film.mp4')).headers['x-cache-tier']).toBe('warm')
      cluster.links.s3[how]()

      const deploying = cluster.control.api('PUT', '/sites/stored', await tarOf({ 'index.html': `never ${how}` }))
      expect(await edge.visit('stored', '/cold.txt')).toMatchObject(UNAVAILABLE)
      expect((await edge.visit('stored', '/film.mp4')).bytes.equals(film)).toBe(true)
      expect((await deploying).status).toBe(503)
      expect((await edge.visit('stored')).text).toBe(`hot ${how}`)
      await untilSeen(edge, 'storage', 'away')
      cluster.links.s3.restore()
      await expect.poll(async () => (await edge.visit('stored', '/cold.txt')).text).toBe(`cold ${how}`)
    })
  })

  describe('of the disk', () => {
    const files = { 'small.mp4': randomBytes(20_000), 'large.mp4': randomBytes(3_000_000) }
    async function expectWhole(server) {
      for (const [path, bytes] of Object.entries(files))
        expect((await server.visit('disk', `/${path}`)).bytes.equals(bytes)).toBe(true)
    }
    async function warmUp(server) {
      for (const path of Object.keys(files)) {
        await expect.poll(async () => (await server.visit('disk', `/${path}`)).headers['x-cache-tier']).toBe('warm')
      }
    }

    it('a damaged or deleted warm tier costs a refetch', async () => {
      await publish('disk', 'x', files)
      const cache = join(edge.dataDir, 'cache')
      await warmUp(edge)
      for (const file of filesIn(cache).filter((path) => statSync(path).size > 19_000)) {
        const bytes = readFileSync(file)
        bytes[bytes.length >> 1] ^= 1
        writeFileSync(file, bytes)
      }
      await expectWhole(edge)
      await warmUp(edge)
      rmSync(cache, { recursive: true })
      await expectWhole(edge)
      await warmUp(edge)
    })

    it('a disk that takes no more costs a refetch', async () => {
      await publish('disk', 'x', files)
      const cramped = await cluster.start('edge', {}, { wrapper: ['sh', '-c', 'ulimit -f 8 && exec "$@"', 'sh'] })
      await expectWhole(cramped)
      await expectWhole(cramped)
      expect((await cramped.visit('disk', '/large.mp4')).headers['x-cache-tier']).toBe('cold')
      await cramped.stop()
    })
  })
})
