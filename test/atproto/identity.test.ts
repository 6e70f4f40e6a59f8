import { createServer } from 'node:http'
import { afterAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { Unavailable } from '../../src/async/unavailable.ts'
import { AccountGone } from '../../src/atproto/errors.ts'
import { Identities } from '../../src/atproto/identity.ts'
import { Repos } from '../../src/atproto/repos.ts'
import { listRepos } from '../../src/atproto/services.ts'
import { OutboundError } from '../../src/net/errors.ts'
import { startNetwork } from '../support/atproto.ts'
import { connect, loopbackOutbound } from '../support/atproto-client.ts'
import { listen } from '../support/ports.ts'

const network = await startNetwork()
const alice = await network.createAccount('alice')
afterAll(() => network.stop())

async function serve(handler) {
  const server = createServer(handler)
  onTestFinished(() => server.close().closeAllConnections())
  return listen(server)
}

const documentOf = (did, pds) => ({
  id: did,
  service: [{ id: '#atproto_pds', type: 'AtprotoPersonalDataServer', serviceEndpoint: pds }],
})

describe('identities', () => {
  it('resolves a handle in any case to its PDS and key, and remembers it', async () => {
    const { identities } = connect(network.env)
    await network.plc.takeRequests()
    const [byHandle, byDid] = await Promise.all([identities.resolve('Alice.TEST'), identities.resolve(alice.did)])
    expect(byHandle).toEqual({
      did: alice.did,
      claimedHandle: 'alice.test',
      pds: network.pds.url,
      signingKey: expect.stringMatching(/^did:key:z/),
    })
    expect(byDid).toEqual(byHandle)
    expect(await identities.confirmedHandle(alice.did)).toBe('alice.test')
    expect(await network.plc.takeRequests()).toHaveLength(1)
  })

  it.each([
    'nobody.test',
    `did:plc:${'a'.repeat(24)}`,
    'did:plc:x',
    'did:key:z6Mk',
    'did:web:a.test:path',
    'no handle',
  ])('finds no %s', async (identifier) => expect(await connect(network.env).identities.resolve(identifier)).toBeNull())

  it('counts a handle only if both sides agree', async () => {
    const bob = await network.createAccount('bob')
    network.handleClaims.set('bob.test', alice.did)
    const { identities } = connect(network.env)
    expect(await identities.resolve('bob.test')).toBeNull()
    expect(await identities.confirmedHandle(bob.did)).toBeNull()
  })

  it('sees a new handle on a fresh look, and then no longer the old one', async () => {
    const carol = await network.createAccount('carol')
    const { identities } = connect(network.env)
    await identities.resolve('carol.test')
    await carol.changeHandle('caroline.test')
    expect(await identities.confirmedHandle(carol.did)).toBe('carol.test')
    expect(await identities.confirmedHandle(carol.did, { fresh: true })).toBe('caroline.test')
    expect(await identities.resolve('carol.test')).toBeNull()
  })

  it.each([503, 429, 403])('takes a %i from the directory for no answer, and does not remember it', async (status) => {
    const { identities } = connect(network.env)
    await network.plc.fail({ match: alice.did, status })
    await expect(identities.resolve(alice.did)).rejects.toThrow(Unavailable)
    expect((await identities.resolve(alice.did)).did).toBe(alice.did)
  })

  it("reads a did:web, but not another DID's document", async () => {
    let id = alice.did
    const port = await serve((_, response) => response.end(JSON.stringify(documentOf(id, 'https://pds.example/x'))))
    const did = `did:web:localhost%3A${port}`
    const identities = new Identities({ outbound: loopbackOutbound(`localhost:${port}`), plcUrl: network.plc.url })
    await expect(identities.resolve(did)).rejects.toThrow("another DID's")
    id = did
    expect((await identities.resolve(did)).pds).toBe('https://pds.example')
  })

  const fails = (code) => () => Promise.reject(Object.assign(new Error(code), { code }))
  const down = () => Promise.reject(new OutboundError('Timeout', 'slow'))
  const notFound = async () => new Response('', { status: 404 })
  it.each([
    ['DNS', async () => [['did=', alice.did], ['other']], down, true],
    ['HTTPS', fails('ENODATA'), async () => new Response(`${alice.did}\n`), true],
    ['HTTPS while the DNS is down', fails('ETIMEOUT'), async () => new Response(alice.did), true],
    ['neither', fails('ENOTFOUND'), notFound, false],
    ['two DNS claims', async () => [[`did=${alice.did}`], ['did=did:web:a.test']], notFound, false],
    ['a DNS that is down', fails('ESERVFAIL'), notFound, 'unknown'],
    ['a web server that is down', fails('ENODATA'), down, 'unknown'],
  ])("asks a handle's own domain: %s", async (_, resolveTxt, https, expected) => {
    const { outbound } = connect(network.env)
    const fetch = (url, ...rest) =>
      url === 'https://alice.test/.well-known/atproto-did' ? https() : outbound.fetch(url, ...rest)
    const identities = new Identities({ outbound: { fetch }, plcUrl: network.plc.url, resolveTxt })
    const found = identities.resolve('alice.test').then(Boolean, (error) => error instanceof Unavailable && 'unknown')
    expect(await found).toBe(expected)
  })
})

describe('repos', () => {
  it('tells how an account is gone, and when it is back', async () => {
    const dave = await network.createAccount('dave')
    const { repos } = connect(network.env)
    await dave.deactivate()
    await expect(repos.status(dave.did)).rejects.toMatchObject({ name: 'AccountGone', status: 'deactivated' })
    await dave.activate()
    expect((await repos.status(dave.did)).rev).toHaveLength(13)
    await dave.takeDown()
    await expect(repos.status(dave.did)).rejects.toMatchObject({ status: 'takendown' })
    await expect(repos.status(`did:plc:${'a'.repeat(24)}`)).rejects.toThrow(AccountGone)
  })

  it.each([
    [{ status: 429, headers: { 'retry-after': '90' } }, 90_000],
    [{ status: 429, headers: { 'ratelimit-reset': '1800000120' } }, 120_000],
    [{ status: 429 }, 60_000],
    [{ status: 503, headers: { 'retry-after': new Date(1_800_000_007_000).toUTCString() } }, 7000],
    [{ status: 500 }, undefined],
    [{ status: 200 }, undefined],
    [{ status: 404 }, undefined],
  ])('takes %j for a passing fault', async (fault, retryAfterMs) => {
    vi.setSystemTime(1_800_000_000_000)
    onTestFinished(() => vi.useRealTimers())
    await network.pds.fail({ match: 'getRepoStatus', ...fault })
    const error = await connect(network.env)
      .repos.status(alice.did)
      .catch((error) => error)
    expect(error).toBeInstanceOf(Unavailable)
    expect(error.retryAfterMs).toBe(retryAfterMs)
  })

  it('follows an account from the PDS that it has left', async () => {
    const other = await network.addPds()
    const erin = await network.createAccount('erin')
    await erin.putSite('blog', { a: 'before' })
    const client = connect(network.env)
    await client.read(erin, 'blog')
    const moved = await network.moveAccount(erin, other)
    expect(await client.download(erin, 'blog')).toEqual({ a: 'before' })
    await moved.putSite('blog', { a: 'after' })
    expect(await client.download(erin, 'blog')).toEqual({ a: 'after' })
    expect((await client.identities.resolve('erin.test')).pds).toBe(other.url)
  })

  it('follows redirects to a blob, and gives up on a PDS that stalls in sending it', async () => {
    const port = await serve(({ url }, response) =>
      url === '/blob' ? response.write('start') : response.writeHead(302, { location: '/blob' }).end(),
    )
    const identities = { resolve: async () => ({ pds: `http://localhost:${port}` }), forget() {} }
    const repos = new Repos(loopbackOutbound(`localhost:${port}`), identities)
    const blob = repos.getBlob(alice.did, 'cid', { maxBytes: 1e8 })
    expect(String(Buffer.from((await blob.next()).value))).toBe('start')

    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
    onTestFinished(() => vi.useRealTimers())
    const next = blob.next().catch((error) => error)
    await vi.advanceTimersByTimeAsync(20_000)
    expect(await next).toMatchObject({ name: 'Unavailable', message: expect.stringMatching('stalled') })
  })

  it('refuses a PDS that the guard does not let through', async () => {
    const { repos } = connect({ ...network.env, OUTBOUND_ALLOW: new URL(network.plc.url).host })
    await expect(repos.status(alice.did)).rejects.toMatchObject({
      name: 'Refusal',
      message: expect.stringMatching(/OUTBOUND_ALLOW/),
    })
  })

  it('lists records across pages, and the repositories of a service', async () => {
    const keys = Array.from({ length: 30 }, (_, n) => `site${n}`)
    for (const key of keys) await alice.putSite(key, {})
    const { repos, outbound } = connect(network.env)
    const listed = []
    for await (const { rkey } of repos.listRecords(alice.did, 'place.wisp.fs')) listed.push(rkey)
    expect(listed.sort()).toEqual(keys.sort())
    expect((await listRepos(outbound, network.pds.firehoseUrl, {})).dids).toContain(alice.did)
  })

  it('asks a relay for the repositories that hold a collection', async () => {
    const port = await serve(({ url }, response) =>
      response.end(JSON.stringify({ repos: [{ did: alice.did }, { did: 'junk' }], cursor: url })),
    )
    const options = { collection: 'place.wisp.fs', cursor: '7' }
    expect(await listRepos(loopbackOutbound(`localhost:${port}`), `ws://localhost:${port}`, options)).toEqual({
      dids: [alice.did],
      cursor: '/xrpc/com.atproto.sync.listReposByCollection?collection=place.wisp.fs&cursor=7&limit=1000',
    })
  })
})
