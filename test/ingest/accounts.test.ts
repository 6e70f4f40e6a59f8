import { createServer } from 'node:http'
import { encode } from '@atproto/lex-cbor'
import { afterAll, describe, expect, it, onTestFinished } from 'vitest'
import { WebSocketServer } from 'ws'
import { startNetwork } from '../support/atproto.ts'
import { startFenlight } from '../support/fenlight.ts'
import { listen } from '../support/ports.ts'
import { tempFolder } from '../support/temp.ts'
import { ownerOn } from './harness.ts'
import { startRoguePds } from './rogue-pds.ts'

const network = await startNetwork()
afterAll(() => network.stop())

/** Like indigo's relay, it never says that a cursor is wrong, and has no `listReposByCollection`. */
async function startIndigo() {
  const server = createServer((request, response) => {
    const { pathname, searchParams } = new URL(request.url, relay.url)
    const method = pathname.split('.').at(-1)
    relay.asked.push(method)
    const body = relay.answers[method]?.(searchParams.get('did'))
    response.writeHead(body ? 200 : 404).end(JSON.stringify(body ?? { error: 'Not Found' }))
  })
  const sockets = new WebSocketServer({ server })
  const host = `localhost:${await listen(server)}`
  const relay = {
    host,
    url: `http://${host}`,
    asked: [],
    /** By the last word of a method's name. */
    answers: {},
    hangUp: () =>
      Promise.all([...sockets.clients].map((socket) => new Promise((done) => socket.on('close', done).close()))),
    async account(seq, did, status, time = new Date().toISOString()) {
      await expect.poll(() => sockets.clients.size).toBe(1)
      const body = { seq, did, time, active: !status, ...(status && { status }) }
      for (const socket of sockets.clients) socket.send(Buffer.concat([encode({ op: 1, t: '#account' }), encode(body)]))
    },
  }
  onTestFinished(() => server.close().closeAllConnections())
  return relay
}

async function start(env, { allow = [], args } = {}) {
  const OUTBOUND_ALLOW = [network.env.OUTBOUND_ALLOW, ...allow].join(',')
  const server = await startFenlight({ args, env: { ...network.env, OUTBOUND_ALLOW, ...env } })
  onTestFinished(() => server.stop())
  return server
}

async function hosted(server, name) {
  const account = await network.createAccount(name)
  await account.putSite('site', { 'index.html': name })
  await ownerOn(server, account).serves('site/', name)
  return { ...account, ...ownerOn(server, account) }
}

async function staysClosed(owner) {
  const { finishedAt } = await owner.sync('site')
  await owner.api('POST', '/sites/site/sync')
  await expect.poll(async () => (await owner.sync('site')).finishedAt).not.toBe(finishedAt)
  await owner.reaches('site', { reason: expect.stringContaining('according to the relay') })
  expect((await owner.visit('site/')).status).toBe(404)
}

describe("a relay's word on an account", () => {
  it('counts whatever the PDS says, in the order of the stream, across restarts and gaps', async () => {
    const relay = await startIndigo()
    const DATA_DIR = tempFolder()
    const boot = () => start({ FIREHOSE_SERVICE: relay.url, DATA_DIR }, { allow: [relay.host] })
    const first = await boot()
    const [account, witness] = [await hosted(first, 'banned'), await hosted(first, 'witness')]
    const { did } = account

    // A PDS chooses its events' times, and must not outdate a later takedown with them.
    await relay.account(10, did, undefined, '2999-01-01T00:00:00Z')
    await network.pds.fail({ match: 'getRepoStatus', status: 500, times: 1000 })
    await relay.account(11, did, 'takendown')
    await account.answers('site/', 404)
    await network.pds.mend()
    await relay.account(10, did)
    await relay.account(12, witness.did, 'suspended')
    await witness.answers('site/', 404)
    await staysClosed(account)
    await first.stop()

    const second = await boot()
    const owner = ownerOn(second, account)
    await staysClosed(owner)
    await account.putSite('other', { 'index.html': 'new' })
    expect((await owner.visit('other/')).status).toBe(404)
    await relay.account(13, did)
    await owner.serves('site/', 'banned')
    await second.stop()

    // The relay was reset, and the witness came back meanwhile.
    relay.answers.getRepoStatus = (asked) => ({ active: asked === witness.did })
    const third = await boot()
    await relay.account(1, did, 'deleted')
    await third.waitFor(/Events of the firehose were missed/)
    await ownerOn(third, witness).serves('site/', 'witness')
    await ownerOn(third, account).answers('site/', 404)

    expect((await third.cli(['takedown', 'lift', did])).code).toBe(0)
    await ownerOn(third, account).serves('site/', 'banned')
  })

  it('is asked for before a first sync, and after a gap', async () => {
    const relay = await startIndigo()
    const banned = await network.createAccount('earlier')
    await banned.putSite('site', { 'index.html': 'never' })
    const closed = new Set([banned.did])
    relay.answers.getRepoStatus = (did) => (closed.has(did) ? { active: false, status: 'takendown' } : { active: true })
    const server = await start({ FIREHOSE_SERVICE: relay.url }, { allow: [relay.host] })
    expect((await ownerOn(server, banned).visit('site/')).status).toBe(404)

    const owner = await hosted(server, 'missed')
    await relay.account(10, banned.did, 'takendown')
    closed.add(owner.did)
    await relay.hangUp()
    await relay.account(9000, banned.did, 'takendown')
    await owner.answers('site/', 404)
  })

  it.each(['url', 'v2Url'])('counts when Jetstream passes it on (%s)', async (url) => {
    const jetstream = await network.startJetstream()
    const owner = await hosted(await start({ FIREHOSE_URL: jetstream[url] }), `by-${url.toLowerCase()}`)
    const emit = (account) => jetstream.emit({ did: owner.did, kind: 'account', account })
    emit({ active: false, status: 'takendown' })
    await owner.answers('site/', 404)
    await staysClosed(owner)
    emit({ active: true })
    await owner.answers('site/', 200)

    await network.pds.fail({ match: 'getRepoStatus', status: 500, times: 1000 })
    emit({ active: false, status: 'deactivated' })
    await owner.answers('site/', 404)
    await network.pds.mend()
    await owner.answers('site/', 200)
  })

  it('is not what a followed PDS says of an account that has left it', async () => {
    const pds = await startIndigo()
    pds.answers.describeServer = () => ({ did: 'did:web:localhost', availableUserDomains: [] })
    const owner = await hosted(await start({ FIREHOSE_SERVICE: pds.url }, { allow: [pds.host] }), 'moved')
    const { finishedAt } = await owner.sync('site')
    const statuses = new Set()
    await pds.account(1, owner.did, 'deleted')
    await expect
      .poll(async () => {
        statuses.add((await owner.visit('site/')).status)
        return (await owner.sync('site')).finishedAt
      })
      .not.toBe(finishedAt)
    expect([...statuses]).toEqual([200])

    // The PDS has overruled the event, so a later outage doesn't bring it back.
    await network.pds.fail({ match: 'getRepoStatus', status: 500, times: 1000 })
    onTestFinished(() => network.pds.mend())
    await owner.api('POST', '/sites/site/sync')
    await owner.reaches('site', { reason: expect.stringContaining('answered 500') })
    expect((await owner.visit('site/')).text).toBe('moved')
  })
})

describe('--backfill on a relay that cannot list by collection', () => {
  it('looks at every account only when asked to', async () => {
    const [relay, account] = [await startIndigo(), await network.createAccount('crawled')]
    await account.putSite('site', { 'index.html': 'found' })
    relay.answers.listRepos = () => ({ repos: [{ did: account.did }] })
    const boot = (flag) => start({ BACKFILL_URL: relay.url, CACHE_ONLY: '1' }, { allow: [relay.host], args: [flag] })
    await (await boot('--backfill')).waitFor(/--backfill-all/)
    expect(relay.asked).not.toContain('listRepos')
    await ownerOn(await boot('--backfill-all'), account).serves('site/', 'found')
  })
})

describe('a did:web whose document is a file of its own site', () => {
  it('comes back after a 404, and after a deploy that left the document out', async () => {
    const DOCUMENT = '.well-known/did.json'
    const rogue = await startRoguePds()
    onTestFinished(rogue.stop)
    const jetstream = await network.startJetstream()
    const server = await start({ FIREHOSE_URL: jetstream.url }, { allow: [rogue.host] })
    const { api } = ownerOn(server, { did: encodeURIComponent(rogue.did) })
    const blog = ownerOn(server, rogue)
    const deploy = async (path, text) => {
      await rogue.put('place.wisp.fs', 'home', path, text)
      await api('POST', '/sites/home/sync')
    }
    const lookAgain = () => jetstream.emit({ did: rogue.did, kind: 'identity', identity: {} })
    const fromSite = async (response) => {
      const { status, text } = await server.visit('self', `/${DOCUMENT}`)
      response.writeHead(status).end(text)
    }
    await rogue.put('place.wisp.fs', 'blog', 'index.html', 'blog')
    await blog.serves('blog/', 'blog')
    await deploy(DOCUMENT, JSON.stringify(rogue.document()))
    await blog.answers(`home/${DOCUMENT}`, 200)
    await api('PUT', '/domains/self', { site: 'home' })

    rogue.documentHost = (response) => response.writeHead(404).end()
    lookAgain()
    await blog.answers('blog/', 404)
    rogue.documentHost = fromSite
    await blog.serves('blog/', 'blog')

    await deploy('index.html', 'no document')
    await blog.serves('home/', 'no document')
    lookAgain()
    await blog.answers('blog/', 404)
    expect((await server.visit('self')).status).toBe(404)
    await deploy(DOCUMENT, JSON.stringify(rogue.document()))
    await blog.serves('blog/', 'blog')
  })
})
