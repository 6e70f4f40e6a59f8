import { gzipSync } from 'node:zlib'
import { afterAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { readSite } from '../../src/atproto/read-site.ts'
import { SETTLE_MS, Unsettled } from '../../src/atproto/settling.ts'
import { PDS_LIMITS } from '../../src/site/limits.ts'
import { Refusal } from '../../src/site/refusal.ts'
import { startNetwork } from '../support/atproto.ts'
import { directory, mount } from '../support/atproto-account.ts'
import { connect } from '../support/atproto-client.ts'

const network = await startNetwork()
const bob = await network.createAccount('bob', await network.addPds())
const alice = await network.createAccount('alice')
const client = connect(network.env)
const page = await alice.file('page')
await alice.putSite('keeps-the-blob', { page })
afterAll(() => network.stop())

const subfs = (rkey) => `at://${alice.did}/place.wisp.subfs/${rkey}`
const failure = (...args) => client.read(...args).catch((error) => error)

describe('readSite', () => {
  it('gives null for a site that does not exist, and throws for an account that is gone', async () => {
    expect(await client.read(alice, 'nothing')).toBeNull()
    const carol = await network.createAccount('carol')
    await carol.putSite('blog', { a: 'a' })
    await carol.deactivate()
    expect(await failure(carol, 'blog')).toMatchObject({ name: 'AccountGone', did: carol.did })
  })

  it('checks a 500 for a record against the list, since Cocoon answers so for a missing one', async () => {
    onTestFinished(() => network.pds.mend())
    await alice.putSite('bare', { page })
    await alice.putSite('set', { page })
    await alice.putSettings('set', { spaMode: 'page' })
    await network.pds.fail({ match: 'getRecord', status: 500, times: 100 })
    expect((await client.read(alice, 'bare')).settings).toEqual({})
    expect((await client.read(alice, 'set')).settings).toEqual({ spaMode: 'page' })
    expect(await client.read(alice, 'nothing')).toBeNull()

    await network.pds.fail({ match: 'collection=place.wisp.settings&limit', status: 500 })
    expect(await failure(alice, 'set')).toMatchObject({ name: 'Unavailable' })
  })

  it('does not take an account that closes during the read for a deleted site', async () => {
    const closer = await network.createAccount('closer')
    await closer.putSite('blog', { a: 'a' })
    // As a PDS answers that passes the reads of a closed account on to an app view.
    await network.pds.fail({ match: 'getRecord', status: 400, error: 'RecordNotFound', times: 2 })
    const repos = {
      status: (did) => client.repos.status(did).finally(() => closer.deactivate()),
      getRecord: (...args) => client.repos.getRecord(...args),
    }
    await expect(readSite(repos, closer.did, 'blog', { limits: PDS_LIMITS })).rejects.toThrow('is deactivated')
  })

  it('expands mounts: flat, named, nested, repeated and on another PDS', async () => {
    const packed = await bob.file(gzipSync('from bob'), { encoding: 'gzip' })
    const theirs = await bob.putSubfs('theme', { 'theme.css': packed })
    const inner = await alice.putSubfs('inner', { 'deep.txt': 'deep' })
    const outer = await alice.putSubfs('outer', { spliced: mount(inner, false), dir: directory({ x: mount(inner) }) })
    await alice.putSite('mounts', { 'cafe\u0301': page, docs: mount(outer, false), gone: mount(theirs, true) })
    expect(await client.download(alice, 'mounts')).toEqual({
      'caf\u00e9': 'page',
      'docs/deep.txt': 'deep',
      'docs/dir/deep.txt': 'deep',
      'theme.css': 'from bob',
    })
    expect(Object.keys((await client.read(alice, 'mounts')).records)).toEqual(
      expect.arrayContaining([theirs, inner, outer]),
    )
  })

  it("does not take another's gone account for the owner's", async () => {
    const dave = await network.createAccount('dave')
    await alice.putSite('borrower', { x: mount(await dave.putSubfs('lent', { a: 'lent' })) })
    const { files } = await client.read(alice, 'borrower')
    await dave.deactivate()
    expect(await failure(alice, 'borrower')).toMatchObject({
      name: 'Refusal',
      message: expect.stringMatching(/deactivated/),
    })
    await expect(client.open(files[0])).rejects.toMatchObject({
      name: 'Refusal',
      message: expect.stringMatching(/deactivated/),
    })
  })

  it('changes its version with every record, settings included', async () => {
    const versions = []
    const note = async () => versions.push((await client.read(alice, 'versions')).version)
    await alice.putSite('versions', { page }).then(note).then(note)
    await alice.putSettings('versions', { cleanUrls: false }).then(note)
    await alice.putSite('versions', { other: page }).then(note)
    expect(versions[0]).toBe(versions[1])
    expect(new Set(versions).size).toBe(3)
  })

  it('drops bad settings and unknown nodes with a warning', async () => {
    await alice.putSite('lenient', { page, link: { type: 'symlink' } })
    const good = { name: 'X-Good', value: '1', path: '*.css' }
    const headers = [{ $type: 'place.wisp.settings#customHeader', ...good }, { name: 'X-Bad', value: 'a\r\nb' }, null]
    await alice.putSettings('lenient', { spaMode: '../x', custom404: '', directoryListing: true, future: 1, headers })
    const { settings, warnings, files } = await client.read(alice, 'lenient')
    expect(files).toHaveLength(1)
    expect(settings).toEqual({ directoryListing: true, headers: [good] })
    expect(warnings.map(({ message }) => message)).toEqual(
      [/neither a file/, /spaMode/, /headers\.1\.value/, /headers\.2/].map((text) => expect.stringMatching(text)),
    )
  })

  async function chain(name, length, fanOut, last) {
    let nodes = last
    for (let n = 0; n < length; n++) {
      const uri = await alice.putSubfs(`${name}${n}`, nodes)
      nodes = Object.fromEntries(Array.from({ length: fanOut }, (_, index) => [`m${index}`, mount(uri)]))
    }
    return nodes
  }
  const many = (count, node) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`n${n}`, node(n)]))

  it.each([
    ...['', '.', '..', 'a/b', 'a\\b', 'a\0', 'é'.repeat(128)].map((name) => [
      `the name ${JSON.stringify(name.slice(0, 5))}`,
      () => ({ [name]: page }),
      /can't name a file/,
    ]),
    ['a file without a blob', () => ({ a: { type: 'file' } }), /malformed at "\/a": blob/],
    ['an unknown encoding', () => ({ a: { ...page, encoding: 'br' } }), /encoding/],
    ['a subject with a handle', () => ({ a: mount('at://alice.test/place.wisp.subfs/x') }), /subject/],
    ['a subject in another collection', () => ({ a: mount(`at://${alice.did}/place.wisp.fs/x`) }), /subject/],
    ['a missing subfs record', () => ({ a: mount(subfs('missing')) }), /missing, which does not exist/],
    ['a cycle', async () => ({ a: mount(await alice.putSubfs('loop', { b: mount(subfs('loop')) })) }), /cycle/],
    ['a path twice', async () => ({ a: page, b: mount(await alice.putSubfs('twice', { a: page })) }), /"a" twice/],
    ['two spellings of a name', () => ({ 'e\u0301': page, '\u00e9': page }), /twice/],
    [
      'a file that is a folder',
      async () => ({ a: directory({ page }), b: mount(await alice.putSubfs('clash', { a: page })) }),
      /"a" twice/,
    ],
    ['mounts too deep', () => chain('deep', 11, 1, { page }), /nest past the limit of 10/],
    ['mounts that multiply', () => chain('wide', 8, 20, {}), /limit of 4000 files and folders/],
    ['too many records', () => many(101, (n) => mount(subfs(`none${n}`))), /limit of 100 subfs records/],
    ['too many files', () => many(11, () => page), /limit of 10 files/],
    ['too large a file', () => ({ a: 'x'.repeat(1001) }), /limit of 1000 B for one file/],
    ['too large a site', () => many(9, (n) => `${n}`.repeat(1000)), /site is past the limit of 2 KiB/],
  ])('refuses %s', async (_, nodes, reason) => {
    await alice.putSite('bad', await nodes())
    const limits = { ...PDS_LIMITS, files: 10, fileBytes: 1000, siteBytes: 2048 }
    const error = await failure(alice, 'bad', { limits })
    expect(error).toBeInstanceOf(Refusal)
    expect(error.message).toMatch(reason)
  })

  it('names the file whose blob the PDS lacks', async () => {
    await alice.putSite('lost', { 'a.txt': 'soon gone' })
    const { files } = await client.read(alice, 'lost')
    await alice.remove('place.wisp.fs', 'lost')
    await expect(client.open(files[0])).rejects.toMatchObject({
      code: 'MissingBlobs',
      message: expect.stringMatching(/^"a.txt"/),
    })
  })
})

describe('subfs records overwritten in place', () => {
  async function deploy(site, key, content) {
    await alice.putSubfs(`${key}1`, { a: `a ${content}` })
    await alice.putSubfs(`${key}2`, { b: `b ${content}` })
    await alice.putSite(site, { one: mount(subfs(`${key}1`)), two: mount(subfs(`${key}2`)) })
  }
  function later() {
    vi.setSystemTime(Date.now() + 2 * SETTLE_MS)
    onTestFinished(() => vi.useRealTimers())
  }

  it("never accepts half of wispctl's deploy, however long it stays", async () => {
    await deploy('half', 'half-subfs-', 'old')
    await alice.putSubfs('half-subfs-1', { a: 'a new' })
    later()
    const error = await failure(alice, 'half')
    expect(error).toBeInstanceOf(Unsettled)
    expect(error.version).toBeUndefined()
    await deploy('half', 'half-subfs-', 'new')
    expect(await client.download(alice, 'half')).toEqual({ a: 'a new', b: 'b new' })
  })

  it('accepts a lone edit once it has been waited out, and from then on', async () => {
    await deploy('edited', 'shared', 'old')
    await alice.putSubfs('shared1', { a: 'first' })
    const first = await failure(alice, 'edited')
    expect(first).toMatchObject({ name: 'Unsettled', retryAfterMs: SETTLE_MS })
    await alice.putSubfs('shared2', { b: 'second' })
    const second = await failure(alice, 'edited', { settled: first.version })
    expect(second).toBeInstanceOf(Unsettled)
    const { records } = await client.read(alice, 'edited', { settled: second.version })
    await alice.putSettings('edited', { cleanUrls: true })
    expect((await client.read(alice, 'edited', { previous: records })).files).toHaveLength(2)
  })

  it('accepts an edit at once in a repository that has long been quiet', async () => {
    await deploy('quiet', 'calm', 'old')
    await alice.putSubfs('calm1', { a: 'edited' })
    later()
    expect(await client.download(alice, 'quiet')).toEqual({ a: 'edited', b: 'b old' })
  })

  it("sees the change by CID when the writer's clock is behind", async () => {
    await deploy('skewed', 'skewed-chunk-', 'old')
    const { records } = await client.read(alice, 'skewed')
    await alice.putSubfs('skewed-chunk-1', { b: 'moved here' }, { createdAt: '2020-01-01T00:00:00.000Z' })
    expect(await failure(alice, 'skewed', { previous: records })).toBeInstanceOf(Unsettled)
  })

  it('reads again when a whole deploy lands in the middle of the reading', async () => {
    await deploy('raced', 'first', 'old')
    let race = null
    const repos = {
      status: (did) => client.repos.status(did),
      async getRecord(did, collection, rkey) {
        if (rkey === 'first2') {
          race ??= deploy('raced', 'second', 'new').then(() => alice.remove(collection, rkey))
          await race
        }
        return client.repos.getRecord(did, collection, rkey)
      },
    }
    const { files } = await readSite(repos, alice.did, 'raced', { limits: PDS_LIMITS })
    expect((await Promise.all(files.map((file) => client.open(file)))).map(String)).toEqual(['a new', 'b new'])
  })
})
