import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { afterAll, describe, expect, it } from 'vitest'
import { inParallel } from '../../src/async/parallel.ts'
import { readFolder } from '../../src/publish/files/folder.ts'
import { startNetwork } from '../support/atproto.ts'
import { mount } from '../support/atproto-account.ts'
import { lacks } from '../support/binaries.ts'
import { ADMIN_TOKEN, startFenlight } from '../support/fenlight.ts'
import { send } from '../support/http.ts'
import { ownerOn, pages } from './harness.ts'

const PYTHON = '/usr/share/doc/python3.11/html'

const network = await startNetwork()
const { pds } = network
const otherPds = await network.addPds()
const jetstream = await network.startJetstream()
// With CACHE_ONLY, nothing but the firehose can have brought a site in.
const server = await startFenlight({
  env: { ...network.env, FIREHOSE_URL: jetstream.url, CACHE_ONLY: 'true', PDS_MAX_FILE_SIZE: '8MB' },
})
await server.waitFor(/"msg":"Following the firehose"/)
afterAll(() => server.stop().then(network.stop))

async function newOwner(name, files) {
  const account = await network.createAccount(name)
  const owner = { ...account, ...ownerOn(server, account) }
  if (files) {
    await owner.putSite('site', files)
    await owner.reaches('site', { state: 'done' })
  }
  return owner
}
const blobsFetched = async () => (await pds.takeRequests('getBlob')).length

describe('commits', () => {
  it('serves every encoding, and never takes plain text for base64', async () => {
    const owner = await newOwner('encodings')
    const zipped = (text) => gzipSync(text).toString('base64')
    await owner.putSite('site', {
      'raw.txt': 'aGVsbG8gd29ybGQh',
      'gzip.txt': await owner.file(gzipSync('gzip'), { encoding: 'gzip' }),
      'both.txt': await owner.file(zipped('both'), { encoding: 'gzip', base64: true }),
      'unflagged.txt': await owner.file(zipped('unflagged'), { encoding: 'gzip' }),
      'sniffed.txt': await owner.file(gzipSync('sniffed'), { mimeType: 'text/plain' }),
      'same-blob.txt': zipped('both'),
      'untyped.txt': await owner.file(gzipSync('untyped'), { mimeType: 'application/octet-stream' }),
      'blank.txt': await owner.file(gzipSync('blank'), { mimeType: '' }),
      _redirects: await owner.file(gzipSync('/old /raw.txt 302')),
      'logo.svgz': await owner.file(gzipSync('<svg/>'), { mimeType: 'image/svg+xml' }),
      '0.pbf': await owner.file(gzipSync('tile'), { mimeType: 'application/octet-stream' }),
      _headers: '/*.pbf\n  Content-Encoding: gzip',
      LICENSE: await owner.file('free', { mimeType: 'application/octet-stream' }),
    })
    await owner.serves('site/raw.txt', 'aGVsbG8gd29ybGQh')
    for (const name of ['gzip', 'both', 'unflagged', 'sniffed', 'untyped', 'blank']) {
      expect((await owner.visit(`site/${name}.txt`)).text).toBe(name)
    }
    expect((await owner.visit('site/same-blob.txt')).text).toBe(zipped('both'))
    expect((await owner.visit('site/old')).status).toBe(302)
    expect((await owner.visit('site/logo.svgz')).text).toBe('<svg/>')
    expect((await owner.visit('site/0.pbf', { headers: { 'accept-encoding': 'gzip' } })).text).toBe('tile')
    expect((await owner.visit('site/LICENSE')).headers['content-type']).toBe('text/plain; charset=utf-8')
  })

  it('fetches one blob for a change to one file, and none for settings or a copy of the site', async () => {
    const owner = await newOwner('changes', { ...pages(10), 'index.html': 'one' })
    await blobsFetched()
    await owner.putSite('site', { ...pages(10), 'index.html': 'two' })
    await owner.serves('site/', 'two')
    expect(await blobsFetched()).toBe(1)

    await owner.putSettings('site', { spaMode: '3.html' })
    await owner.serves('site/anything', 'page 3')
    await owner.putSite('copy', pages(10))
    await owner.serves('copy/9.html', 'page 9')
    expect(await blobsFetched()).toBe(0)
  })

  it('believes the PDS and not a commit event', async () => {
    const owner = await newOwner('forged', { 'index.html': 'true' })
    const { finishedAt } = await owner.sync('site')
    const commit = { rev: '1', operation: 'delete', collection: 'place.wisp.fs', rkey: 'site' }
    jetstream.emit({ did: owner.did, kind: 'commit', commit })
    await expect.poll(async () => (await owner.sync('site')).finishedAt).not.toBe(finishedAt)
    expect((await owner.visit('site/')).text).toBe('true')
    expect(await owner.deploys('site')).toHaveLength(1)
  })

  it('removes a deleted site, and keeps its domain for its return', async () => {
    const owner = await newOwner('deleter', { 'index.html': 'first' })
    await owner.api('PUT', '/domains/deleter', { site: 'site' })
    await owner.remove('place.wisp.fs', 'site')
    await expect.poll(async () => (await server.visit('deleter')).status).toBe(404)
    await expect.poll(async () => (await owner.api('GET', '/sync')).json.sites).toEqual([])
    await owner.putSite('site', { 'index.html': 'second' })
    await expect.poll(async () => (await server.visit('deleter')).text).toBe('second')
  })

  it('leaves a directly uploaded site alone', async () => {
    const owner = await newOwner('uploader')
    await server.deploy('site', { 'index.html': 'uploaded' }, `?did=${owner.did}`)
    await owner.putSite('site', { 'index.html': 'from the PDS' })
    await owner.reaches('site', { state: 'failed', reason: expect.stringContaining('direct uploads') })
    await owner.remove('place.wisp.fs', 'site')
    await owner.reaches('site', { error: 'NotFound' })
    expect((await owner.visit('site/')).text).toBe('uploaded')
  })

  it('holds a rollback until the next commit', async () => {
    const owner = await newOwner('pinner', { 'index.html': 'one' })
    await owner.putSite('site', { 'index.html': 'two' })
    await owner.serves('site/', 'two')
    await owner.api('POST', '/sites/site/rollback')
    expect((await owner.api('POST', '/sites/site/sync')).status).toBe(202)
    await owner.reaches('site', { state: 'done', pinned: true })
    expect((await owner.visit('site/')).text).toBe('one')

    await owner.putSite('site', { 'index.html': 'three' })
    await owner.serves('site/', 'three')
    await owner.reaches('site', { pinned: false })
  })

  it('follows a subfs record in another repository, also one that is made later', async () => {
    const [owner, library] = [await newOwner('borrower'), await network.createAccount('library', otherPds)]
    await owner.putSite('site', { lib: mount(`at://${library.did}/place.wisp.subfs/shared`, false) })
    await owner.reaches('site', { state: 'failed', reason: expect.stringContaining('does not exist') })
    for (const text of ['first', 'second']) {
      await library.putSubfs('shared', { 'a.txt': text })
      await owner.serves('site/lib/a.txt', text)
    }
  })

  it('never serves a mix while subfs records are overwritten in place', async () => {
    const owner = await newOwner('overwriter')
    const putRoot = async (text, uri) => owner.putSite('site', { 'index.html': text, docs: mount(uri, false) })
    const uri = await owner.putSubfs('part', { 'a.txt': 'old' })
    await putRoot('old', uri)
    await owner.serves('site/docs/a.txt', 'old')

    await owner.putSubfs('part', { 'a.txt': 'new' })
    await expect.poll(async () => Date.parse((await owner.sync('site')).nextTryAt)).toBeGreaterThan(Date.now() + 20_000)
    expect((await owner.visit('site/docs/a.txt')).text).toBe('old')
    await putRoot('new', uri)
    await owner.serves('site/', 'new')
    expect((await owner.visit('site/docs/a.txt')).text).toBe('new')
    expect(await owner.deploys('site')).toHaveLength(2)
  })
})

describe('accounts', () => {
  it('stops serving during a deactivation or a takedown at the PDS', async () => {
    const owner = await newOwner('leaver', { 'index.html': 'here' })
    for (const [leave, comeBack] of [
      [owner.deactivate, owner.activate],
      [owner.takeDown, () => owner.takeDown(false)],
    ]) {
      await leave()
      await owner.answers('site/', 404)
      await comeBack()
      await owner.serves('site/', 'here')
    }
  })

  it('syncs a site once the account whose records it mounts is back', async () => {
    const [owner, library] = [await newOwner('waiter'), await newOwner('absentee')]
    const shared = mount(await library.putSubfs('shared', { 'index.html': 'back' }))
    await library.deactivate()
    await owner.putSite('site', { shared })
    const reason = expect.stringContaining('is deactivated')
    await owner.reaches('site', { state: 'failed', reason, nextTryAt: expect.any(String) })
    await library.activate()
    await owner.serves('site/', 'back')
  })

  it('follows a change of handle', async () => {
    const owner = await newOwner('before', { 'index.html': 'mine' })
    const statuses = () =>
      Promise.all(['before', 'after'].map(async (name) => (await server.visit('sites', `/${name}.test/site/`)).status))
    expect(await statuses()).toEqual([200, 404])
    await owner.changeHandle('after.test')
    await expect.poll(statuses, { timeout: 20_000 }).toEqual([404, 200])
  })

  it('follows a move to another PDS', async () => {
    const owner = await newOwner('mover', { 'index.html': 'old home' })
    const moved = await network.moveAccount(owner, otherPds)
    await moved.putSite('site', { 'index.html': 'new home' })
    await owner.serves('site/', 'new home')
  })

  it('asks nothing about strangers whose accounts change', async () => {
    const owner = await newOwner('witness')
    const did = `did:plc:${'a'.repeat(24)}`
    for (const kind of ['identity', 'account']) jetstream.emit({ did, kind, [kind]: { did, active: false } })
    await owner.putSite('site', { 'index.html': 'later' })
    await owner.serves('site/', 'later')
    expect(await network.plc.takeRequests('a'.repeat(24))).toEqual([])
  })
})

describe('failures', async () => {
  const owner = await newOwner('unlucky')
  await owner.putSite('site', { 'index.html': 'good' })
  const cycle = `at://${owner.did}/place.wisp.subfs/cycle`
  const bomb = gzipSync(Buffer.alloc(64 * 1024 ** 2))

  it.each([
    ['malformed', () => owner.putSite('site', { 'a.txt': { type: 'file' } })],
    ['not at://', () => owner.putSite('site', { x: mount(`at://did:plc:${'a'.repeat(2000)}/place.wisp.subfs/x`) })],
    ['cycle', async () => owner.putSite('site', { x: mount(await owner.putSubfs('cycle', { y: mount(cycle) })) })],
    ['past the limit', async () => owner.putSite('site', { 'a.txt': await owner.file(bomb, { encoding: 'gzip' }) })],
    ['not valid gzip', async () => owner.putSite('site', { 'a.txt': await owner.file('no', { encoding: 'gzip' }) })],
  ])('tells the owner "%s", and keeps the last good deploy', async (reason, commit) => {
    await owner.serves('site/', 'good')
    await commit()
    await owner.reaches('site', { state: 'failed', reason: expect.stringContaining(reason), nextTryAt: null })
    expect((await owner.visit('site/')).text).toBe('good')
  })

  it('shows the operator what has failed, and how the firehose is doing', async () => {
    const { json } = await server.api('GET', '/sync/queue')
    expect(json.failed).toContainEqual(expect.objectContaining({ did: owner.did, site: 'site' }))
    expect(json.firehose).toMatchObject({ lagSeconds: expect.any(Number), lastEventAt: expect.any(String) })
    const metrics = await send(server.ports.control, '/metrics', {
      headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
    })
    expect(metrics.text).toMatch(/^fenlight_sync_queue_depth \d+$/m)
    expect(metrics.text).toMatch(/^fenlight_firehose_lag_seconds [\d.]+$/m)
  })

  it('tries again after an outage, and keeps the blobs that it had got', async () => {
    await blobsFetched()
    await pds.fail({ match: 'getBlob', after: 12 })
    await owner.putSite('site', pages(20, 'retried'))
    await owner.serves('site/19.html', 'retried 19')
    expect(await blobsFetched()).toBe(21)
    await owner.reaches('site', { state: 'done', reason: null, attempts: 0 })
  })

  it('waits out Retry-After, even when asked to sync', async () => {
    await pds.fail({ match: 'getBlob', status: 503, headers: { 'retry-after': '600' } })
    await owner.putSite('held', { 'index.html': 'held' })
    await owner.reaches('held', { state: 'failed', attempts: 1 })
    await owner.api('POST', '/sites/held/sync')
    const { state, nextTryAt } = await owner.sync('held')
    expect(state).toBe('failed')
    expect(Date.parse(nextTryAt)).toBeGreaterThan(Date.now() + 400_000)
  })

  it('catches up on what changed while it was cut off', async () => {
    jetstream.cut()
    await owner.putSite('site', { 'index.html': 'changed meanwhile' })
    await owner.putSite('fresh', { 'index.html': 'made meanwhile' })
    jetstream.restore()
    await owner.serves('site/', 'changed meanwhile')
    await owner.serves('fresh/', 'made meanwhile')
  })
})

describe('fenlight takedown', () => {
  it.each([
    ['one-site', ['site'], 200],
    ['all-sites', [], 451],
  ])('takes down %s, and catches up when it is lifted', async (name, site, otherStatus) => {
    const owner = await newOwner(name, { 'index.html': 'before' })
    await owner.putSite('other', { 'index.html': 'other' })
    await owner.serves('other/', 'other')
    expect((await server.cli(['takedown', 'add', owner.did, ...site, '--reason', 'phishing'])).code).toBe(0)
    expect((await owner.visit('site/')).status).toBe(451)
    expect((await owner.visit('other/')).status).toBe(otherStatus)
    expect((await server.cli(['takedown', 'list'])).stdout).toMatch(new RegExp(`${owner.did}.*phishing`))

    await owner.putSite('site', { 'index.html': 'after' })
    await owner.reaches('site', { reason: expect.stringContaining('phishing') })
    expect((await server.cli(['takedown', 'lift', owner.did, ...site])).code).toBe(0)
    await owner.serves('site/', 'after')
  })

  it('refuses a site that mounts records of the DID, without telling why it was taken down', async () => {
    const [owner, library] = [await newOwner('mounter'), await network.createAccount('banned')]
    const shared = mount(await library.putSubfs('shared', { 'index.html': 'shared' }))
    await server.api('PUT', `/takedowns/${library.did}`, { reason: 'a private matter' })
    await owner.putSite('site', { shared })
    const reason = `The site mounts a record of ${library.did}, which the operator has taken down`
    await owner.reaches('site', { state: 'failed', reason })

    await server.api('DELETE', `/takedowns/${library.did}`)
    expect((await owner.sync('site')).state).not.toBe('failed')
    await owner.serves('site/', 'shared')
  })

  it("is the operator's alone, as are the queue and imports", async () => {
    const { token } = (await server.api('POST', '/tokens?did=did:example:owner', { name: 'ci' })).json
    for (const call of [
      'GET /takedowns',
      'PUT /takedowns/did:a:b',
      'DELETE /takedowns/did:a:b/c',
      'GET /sync/queue',
      'POST /import',
    ]) {
      expect((await server.api(...call.split(' '), undefined, token)).status, call).toBe(403)
    }
  })
})

describe.skipIf(lacks({ [PYTHON]: 'python3.11-doc' }))('the Python manual', () => {
  it('is served in full once wispctl has deployed it', { timeout: 600_000 }, async () => {
    const owner = await newOwner('documenter')
    await network.wispctl(owner, 'deploy', '-p', PYTHON, '-s', 'manual')
    expect((await owner.list('place.wisp.subfs')).length).toBeGreaterThan(5)
    await expect.poll(() => owner.sync('manual'), { timeout: 300_000, interval: 500 }).toMatchObject({ state: 'done' })
    await owner.api('PUT', '/domains/python', { site: 'manual' })

    const { files } = await readFolder(PYTHON)
    expect(files.size).toBeGreaterThan(1000)
    await inParallel(files.keys(), 4, async (path) => {
      const { bytes } = await server.visit('python', `/${encodeURI(path)}`)
      expect(bytes.equals(readFileSync(join(PYTHON, path))), path).toBe(true)
    })
  })
})
