import { createHash } from 'node:crypto'
import { existsSync, readdirSync, rmSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it, onTestFailed, onTestFinished } from 'vitest'
import { keyOf } from '../publish/maintenance/installation.ts'
import { startNetwork } from '../support/atproto.ts'
import { mount } from '../support/atproto-account.ts'
import { lacks } from '../support/binaries.ts'
import { startFenlight } from '../support/fenlight.ts'
import { listen } from '../support/ports.ts'
import { POSTGRES, startPostgres } from '../support/postgres.ts'
import { startRelay } from '../support/relay.ts'
import { tempFolder } from '../support/temp.ts'
import { ownerOn, pages } from './harness.ts'
import { startRoguePds } from './rogue-pds.ts'

const FS = 'place.wisp.fs'

describe.skipIf(lacks(POSTGRES))('with PostgreSQL', () => {
  let network
  let postgres
  beforeAll(async () => {
    ;[network, postgres] = await Promise.all([startNetwork(), startPostgres()])
  })
  afterAll(() => Promise.all([network.stop(), postgres.stop()]))

  /** An empty instance, and a way to start its processes, which end with the test. */
  async function newInstance({ allow = [], through, ...variables } = {}) {
    const env = {
      ...network.env,
      OUTBOUND_ALLOW: [network.env.OUTBOUND_ALLOW, ...allow].join(','),
      DATABASE_URL: await postgres.createDatabase(through),
      DATA_DIR: tempFolder(),
      ...variables,
    }
    return async (role, more, args) => {
      const server = await startFenlight({ role, args, env: { ...env, ...more } })
      onTestFinished(() => server.stop('SIGKILL'))
      onTestFailed(() => process.stderr.write(server.output()))
      return server
    }
  }

  async function newRogue() {
    const rogue = await startRoguePds()
    onTestFinished(rogue.stop)
    return rogue
  }

  it('ends up current when ingest is killed in mid-sync, and sites change while it is down', async () => {
    const rogue = await newRogue()
    const start = await newInstance({ allow: [rogue.host], FIREHOSE_SERVICE: network.pds.firehoseUrl, CACHE_ONLY: '1' })
    const [edge, ingest] = await Promise.all([start('edge'), start('ingest')])
    await ingest.waitFor(/"msg":"Following the firehose"/)
    const account = await network.createAccount('survivor')
    const owner = ownerOn(edge, account)
    for (const name of ['site', 'doomed']) await account.putSite(name, { 'index.html': 'one' })
    await owner.serves('site/', 'one')
    await owner.serves('doomed/', 'one')

    rogue.mood = 'stalling'
    const slow = mount(await rogue.put('place.wisp.subfs', 'slow', 'slow.txt', 'at last'))
    await account.putSite('site', { 'index.html': 'two', ...pages(20), slow })
    await expect.poll(rogue.stalled).toBe(1)
    await ingest.stop('SIGKILL')
    expect((await owner.visit('site/')).text).toBe('one')

    rogue.mood = 'honest'
    await account.putSite('new', { 'index.html': 'new' })
    await account.remove(FS, 'doomed')
    const successors = await Promise.all([start('ingest'), start('ingest')])
    // The dead process's lease must run out first, which would use up much of a poll's time.
    await Promise.any(successors.map((each) => each.waitFor(/"site":"site".*"Synced"/)))
    await owner.serves('site/', 'two')
    expect((await owner.visit('site/slow.txt')).text).toBe('at last')
    await owner.serves('new/', 'new')
    await owner.answers('doomed/', 404)
    const synced = () => successors.flatMap((each) => each.output().match(/"site":"site".*"Synced"/g) ?? [])
    expect(synced()).toHaveLength(1)
  })

  it('lets no slow, lying or busy PDS hold up another', async () => {
    const rogue = await newRogue()
    const server = await (await newInstance({ allow: [rogue.host], FIREHOSE_MAX_CONCURRENCY: '1' }))()
    const bad = ownerOn(server, { did: encodeURIComponent(rogue.did) })
    for (const name of ['lie', 'slow', 'first']) await rogue.put(FS, name, 'index.html', name)

    rogue.mood = 'lying'
    await bad.api('POST', '/sites/lie/sync')
    await bad.reaches('lie', { state: 'failed', reason: expect.stringContaining('wrong CID') })
    expect((await server.visit('sites', `/${rogue.did}/lie/`)).status).toBe(404)

    rogue.mood = 'stalling'
    await bad.api('POST', '/sites/slow/sync')
    await expect.poll(rogue.stalled).toBe(1)
    const account = await network.createAccount('neighbour')
    await account.putSite('site', { 'index.html': 'unhindered' })
    await ownerOn(server, account).serves('site/', 'unhindered')
    expect(await bad.sync('slow')).toMatchObject({ state: 'running', attempts: 0 })

    rogue.mood = 'busy'
    rogue.hangUp()
    await bad.reaches('slow', { reason: expect.stringContaining('429') })
    rogue.requests.length = 0
    await bad.api('POST', '/sites/first/sync')
    await bad.reaches('first', { state: 'failed', reason: expect.stringContaining('slow down') })
    expect(rogue.requests).toEqual([])
  })

  it('fetches a site at its first visit, remembers misses, and rechecks without a firehose', async () => {
    const server = await (await newInstance({ RECHECK_INTERVAL: '1' }))()
    const account = await network.createAccount('visited')
    const owner = ownerOn(server, account)
    await account.putSite('site', { 'index.html': 'one' })
    await network.pds.takeRequests()
    const visits = await Promise.all(Array.from({ length: 10 }, () => server.visit('sites', '/visited.test/site/')))
    expect(visits.map(({ text }) => text)).toEqual(Array(10).fill('one'))
    expect(await network.pds.takeRequests('getBlob')).toHaveLength(1)

    for (let n = 0; n < 3; n++) expect((await owner.visit('nothing/')).status).toBe(404)
    expect(await network.pds.takeRequests('rkey=nothing')).toHaveLength(1)
    expect((await owner.api('GET', '/sync')).json.sites.map(({ site }) => site)).toEqual(['site'])
    network.handleClaims.set('impostor.example.com', account.did)
    expect((await server.visit('sites', '/impostor.example.com/site/')).status).toBe(404)

    await network.pds.fail({ match: 'rkey=unknowable' })
    expect((await owner.visit('unknowable/')).status).toBe(503)

    await account.putSite('site', { 'index.html': 'two' })
    await owner.serves('site/', 'two')
    await account.deactivate()
    await owner.answers('site/', 404)
    await account.activate()
    await owner.serves('site/', 'two')
  })

  it('serves a blob that every tier has lost from the PDS, and stores it again', async () => {
    const server = await (await newInstance({ PREWARM_SIZE: '0' }))()
    const account = await network.createAccount('loser')
    const owner = ownerOn(server, account)
    await account.putSite('site', { 'index.html': 'home', 'lost.txt': 'precious' })
    await owner.serves('site/', 'home')
    const cold = join(server.dataDir, 'cold')
    const hash = createHash('sha256').update('precious').digest('hex')
    const stored = () => readdirSync(cold, { recursive: true }).filter((path) => path.includes(hash))
    expect(stored()).toHaveLength(1)
    rmSync(join(cold, stored()[0]))

    expect(await owner.visit('site/lost.txt')).toMatchObject({ text: 'precious', headers: { 'x-cache-tier': 'pds' } })
    await expect.poll(stored).toHaveLength(1)
  })

  it('stores again what a verification found lost, at the next sync or deploy', async () => {
    const server = await (await newInstance({ PREWARM_SIZE: '0' }))()
    const account = await network.createAccount('mender')
    const owner = ownerOn(server, account)
    const files = { 'index.html': 'home', 'lost.txt': 'precious' }
    await account.putSite('site', files)
    await owner.serves('site/', 'home')
    const path = join(server.dataDir, 'cold', keyOf('precious'))

    for (const change of [() => {}, () => account.putSite('site', files)]) {
      rmSync(path)
      expect((await server.api('POST', '/maintenance/verify')).json.damagedBlobs).toBe(1)
      await change()
      await owner.api('POST', '/sites/site/sync')
      await expect.poll(() => existsSync(path)).toBe(true)
      await owner.reaches('site', { state: 'done' })
    }
  })

  it('knows a handle after a restart, with Postgres and the identity services unavailable', async () => {
    const relay = await startRelay(postgres.port)
    onTestFinished(relay.stop)
    const start = await newInstance({ through: relay.port })
    const account = await network.createAccount('remembered')
    await account.putSite('site', { 'index.html': 'still here' })
    const first = await start()
    expect((await first.visit('sites', '/remembered.test/site/')).text).toBe('still here')
    await first.stop()

    relay.cut()
    const edge = await start('edge', { PLC_URL: 'http://127.0.0.1:1', HANDLE_RESOLVER_URL: 'http://127.0.0.1:1' })
    expect((await edge.visit('sites', '/remembered.test/site/')).text).toBe('still here')
    expect((await edge.visit('sites', '/stranger.test/site/')).status).toBe(503)
  })

  it('hosts only ALLOWED_DIDS, within their quota', async () => {
    const [member, stranger] = [await network.createAccount('invited'), await network.createAccount('uninvited')]
    const env = { ALLOWED_DIDS: member.did, OWNER_QUOTA: '1000', FIREHOSE_SERVICE: network.pds.firehoseUrl }
    const server = await (await newInstance(env))()
    await server.waitFor(/"msg":"Following the firehose"/)
    await stranger.putSite('site', { 'index.html': 'stranger' })
    await member.putSite('site', { 'index.html': 'x'.repeat(2000) })
    await ownerOn(server, member).reaches('site', { state: 'failed', reason: expect.stringContaining('quota') })

    const outsider = ownerOn(server, stranger)
    expect((await outsider.visit('site/')).status).toBe(404)
    expect((await outsider.api('POST', '/sync')).status).toBe(403)
    expect((await outsider.api('GET', '/sync')).json.sites).toEqual([])
  })

  it('stops serving a DID that leaves ALLOWED_DIDS, and catches up when it is back', async () => {
    const [leaver, stayer] = [await network.createAccount('dropped'), await network.createAccount('retained')]
    const start = await newInstance()
    const first = await start()
    for (const account of [leaver, stayer]) {
      await account.putSite('site', { 'index.html': 'one' })
      await ownerOn(first, account).serves('site/', 'one')
    }
    await first.deploy('own', { 'index.html': "the operator's" })
    await first.stop()

    const second = await start(undefined, { ALLOWED_DIDS: stayer.did })
    await ownerOn(second, leaver).answers('site/', 404)
    expect((await ownerOn(second, stayer).visit('site/')).text).toBe('one')
    expect((await second.visit('own')).text).toBe("the operator's")
    await second.stop()

    await leaver.putSite('site', { 'index.html': 'two' })
    await ownerOn(await start(undefined, { CACHE_ONLY: 'true' }), leaver).serves('site/', 'two')
  })

  it('rechecks a visited site of which the firehose tells nothing', async () => {
    const rogue = await newRogue()
    const env = { allow: [rogue.host], FIREHOSE_SERVICE: network.pds.firehoseUrl, RECHECK_INTERVAL: '1' }
    const server = await (await newInstance(env))()
    await server.waitFor(/"msg":"Following the firehose"/)
    for (const text of ['one', 'two']) {
      await rogue.put(FS, 'site', 'index.html', text)
      await ownerOn(server, rogue).serves('site/', text)
    }
  })

  it('backfills from a PDS, which a visit does not do under CACHE_ONLY', async () => {
    const account = await network.createAccount('earlier')
    await account.putSite('site', { 'index.html': 'from before' })
    const start = await newInstance({ CACHE_ONLY: 'true', BACKFILL_URL: network.pds.url })
    const owner = ownerOn(await start(), account)
    await network.pds.takeRequests()
    expect((await owner.visit('site/')).status).toBe(404)
    expect(await network.pds.takeRequests()).toEqual([])

    await start('ingest', {}, ['--backfill'])
    await owner.serves('site/', 'from before')
  })

  it('resumes a backfill at the page where it was killed', async () => {
    const accounts = [await network.createAccount('page-one'), await network.createAccount('page-two')]
    for (const account of accounts) await account.putSite('site', { 'index.html': account.handle })
    const asked = []
    const relay = createServer((request, response) => {
      const cursor = new URL(request.url, 'http://localhost').searchParams.get('cursor')
      if (asked.push(cursor) === 2) return
      response.end(JSON.stringify({ repos: [{ did: accounts[cursor ? 1 : 0].did }], cursor: cursor ? null : 'next' }))
    })
    const host = `localhost:${await listen(relay)}`
    onTestFinished(() => relay.close().closeAllConnections())
    const start = await newInstance({ CACHE_ONLY: 'true', BACKFILL_URL: `http://${host}`, allow: [host] })

    const first = await start('ingest', {}, ['--backfill'])
    await expect.poll(() => asked).toHaveLength(2)
    await first.stop('SIGKILL')
    const server = await start(undefined, {}, ['--backfill'])
    for (const account of accounts) await ownerOn(server, account).serves('site/', account.handle)
    expect(asked).toEqual([null, 'next', 'next'])
  })
})
