import { once } from 'node:events'
import { Redis } from 'ioredis'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { lacks } from '../support/binaries.ts'
import { startCluster } from '../support/cluster.ts'
import { POSTGRES } from '../support/postgres.ts'
import { REDIS } from '../support/redis.ts'
import { tempFolder } from '../support/temp.ts'

describe.skipIf(lacks({ ...POSTGRES, ...REDIS }))('control and two edges on Postgres, Redis and S3', () => {
  let cluster
  const everywhere = (site) => Promise.all(cluster.edges.map(async (edge) => (await edge.visit(site)).text))
  beforeAll(async () => {
    cluster = await startCluster()
  })
  afterAll(() => cluster?.stop())

  it('show each deploy on both edges, and move a file from cold to warm to hot', async () => {
    for (const version of ['one', 'two']) {
      await cluster.control.deploy('blog', { 'index.html': version, 'climber.txt': 'up' })
      await expect.poll(() => everywhere('blog')).toEqual([version, version])
    }

    const own = { DATA_DIR: tempFolder() }
    const tierOn = async (edge) => (await edge.visit('blog', '/climber.txt')).headers['x-cache-tier']
    const first = await cluster.start('edge', own)
    const tiers = [await tierOn(first)]
    await first.stop()
    const second = await cluster.start('edge', own)
    tiers.push(await tierOn(second), await tierOn(second))
    await second.stop()
    expect(tiers).toEqual(['cold', 'warm', 'hot'])
  })

  it('have the files that visitors will want in memory by the time a deploy is live', async () => {
    const build = (n) => ({ 'index.html': `page ${n}`, [`app.3f2a9c1${n}.js`]: `code ${n}`, 'unread.txt': `dust ${n}` })
    const tierOn = async (edge, path) => (await edge.visit('busy', path)).headers['x-cache-tier']
    const tiers = (path) => Promise.all(cluster.edges.map((edge) => tierOn(edge, path)))
    await cluster.control.deploy('busy', build(1))
    await expect.poll(() => everywhere('busy')).toEqual(['page 1', 'page 1'])
    await tiers('/app.3f2a9c11.js')

    // Without Postgres the edges can't learn that it is live, so what they fetch now they have fetched ahead.
    const reads = []
    const note = ({ method, url }) => method === 'GET' && url.includes('/blobs/') && reads.push(url)
    cluster.s3.server.on('request', note)
    cluster.edgeLinks.postgres.freeze()
    await cluster.control.deploy('busy', build(2))
    await expect.poll(() => reads.length).toBe(4)
    cluster.edgeLinks.postgres.restore()
    await expect.poll(() => everywhere('busy')).toEqual(['page 2', 'page 2'])
    await expect.poll(() => tiers('/app.3f2a9c12.js')).toEqual(['hot', 'hot'])
    cluster.s3.server.off('request', note)
    expect(reads).toHaveLength(4)
    expect(await tiers('/unread.txt')).toEqual(['cold', 'cold'])
  })

  it('hold a deploy back only for a time for an edge that hangs', async () => {
    await cluster.control.deploy('patient', { 'index.html': 'one' })
    cluster.edges[0].signal('SIGSTOP')
    await cluster.control.deploy('patient', { 'index.html': 'two' }).finally(() => cluster.edges[0].signal('SIGCONT'))
    await expect.poll(() => everywhere('patient')).toEqual(['two', 'two'])
  })

  it("are published on Redis in wisp.place's shapes", async () => {
    const listener = new Redis(cluster.redis.url)
    onTestFinished(() => listener.disconnect())
    await listener.subscribe('wisp:cache-invalidate')
    const heard = []
    listener.on('message', (_, message) => heard.push(JSON.parse(message)))
    await cluster.control.deploy('rung', { 'index.html': 'x' })
    await cluster.control.api('PUT', '/domains/rung.example', { site: 'rung' })
    await cluster.control.api('DELETE', '/sites/rung')
    while (heard.at(-1)?.action !== 'delete') await once(listener, 'message')

    const site = { did: 'did:web:localhost', rkey: 'rung' }
    expect([...heard.slice(0, 3), heard.at(-1)]).toMatchObject([
      { action: 'domain', domain: 'rung.localhost', domainKind: 'wisp' },
      { action: 'update', ...site, streamId: expect.stringMatching(/^\d+-0$/) },
      {
        action: 'domain',
        domain: 'rung.example',
        domainKind: 'custom',
        customDomainId: expect.stringMatching(/^[0-9a-f]{16}$/),
      },
      { action: 'delete', ...site },
    ])
  })

  it('ignore nonsense on the channel', async () => {
    const sender = new Redis(cluster.redis.url)
    onTestFinished(() => sender.disconnect())
    for (const message of ['{', 'null', '{"action":"update"}', '{"action":"domain","domain":"\\u0000"}']) {
      for (const channel of ['wisp:cache-invalidate', 'fenlight:notice-v1', 'fenlight:notice-reply-v1']) {
        await sender.publish(channel, message)
      }
    }
    await cluster.control.deploy('calm', { 'index.html': 'still here' })
    await expect.poll(() => everywhere('calm')).toEqual(['still here', 'still here'])
  })

  it('converge without Redis, and recheck before they say 404 for an asset', async () => {
    const deaf = await cluster.start('edge', { REDIS_URL: '' })
    await cluster.control.deploy('quiet', { 'index.html': 'one' })
    await expect.poll(async () => (await deaf.visit('quiet')).text).toBe('one')
    for (let n = 0; n < 5; n++) {
      await cluster.control.deploy('quiet', { 'index.html': 'two', [`app-${n}.js`]: 'code' })
      expect((await deaf.visit('quiet', `/app-${n}.js`)).text).toBe('code')
    }
    await cluster.control.deploy('quiet', { 'index.html': 'three' })
    await expect.poll(async () => (await deaf.visit('quiet')).text).toBe('three')
    await deaf.stop()
  })

  it('end simultaneous deploys with one of them, whole', async () => {
    const second = await cluster.start('control')
    const paths = Array.from({ length: 20 }, (_, n) => `${n}.txt`)
    const deploys = await Promise.all(
      Array.from({ length: 8 }, (_, version) =>
        [cluster.control, second][version % 2].deploy(
          'race',
          Object.fromEntries(paths.map((path) => [path, `${version} ${path}`])),
        ),
      ),
    )
    const { deploy: live } = (await second.api('GET', '/sites/race')).json
    const winner = deploys.findIndex(({ deploy }) => deploy === live)
    for (const edge of cluster.edges) {
      const read = () => Promise.all(paths.map(async (path) => (await edge.visit('race', `/${path}`)).text))
      await expect.poll(read).toEqual(paths.map((path) => `${winner} ${path}`))
    }
    await second.stop()
  })
})
