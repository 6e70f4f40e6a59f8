import { randomBytes } from 'node:crypto'
import { Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'
import { afterAll, describe, expect, it } from 'vitest'
import { RateLimited } from '../../src/atproto/errors.ts'
import { signInWithPassword } from '../../src/atproto/session.ts'
import { deleteSite, writeSettings, writeSite } from '../../src/atproto/write-site.ts'
import { PDS_LIMITS } from '../../src/site/limits.ts'
import { startNetwork } from '../support/atproto.ts'
import { mount } from '../support/atproto-account.ts'
import { connect, sourceFiles } from '../support/atproto-client.ts'

const network = await startNetwork({ blobUploadLimit: 3_000_000 })
const { pds } = network
const client = connect(network.env)
afterAll(() => network.stop())

let accounts = 0
async function newOwner() {
  const account = await network.createAccount(`owner${++accounts}`)
  const session = await signInWithPassword(client.outbound, { did: account.did, pds: pds.url }, account.password)
  await pds.mend()
  await pds.takeRequests()
  return {
    ...account,
    session,
    write: (contents, options, name = 'site') => writeSite(session, name, sourceFiles(contents), options),
    subfsKeys: async () => (await account.list('place.wisp.subfs')).map(({ uri }) => uri.split('/').at(-1)).sort(),
  }
}
const pages = (count, content) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`${n}.html`, content(n)]))
const uploads = async () => (await pds.takeRequests('uploadBlob')).length

describe('writeSite', () => {
  it('writes every kind of file so that it reads back the same', async () => {
    const owner = await newOwner()
    const contents = {
      'index.html': Buffer.from('<h1>Hi</h1>'),
      'deep/é/empty': Buffer.alloc(0),
      'deep/big.txt': Buffer.from(randomBytes(1_300_000).toString('hex')),
      'photo.jpg': randomBytes(600_000),
      'notes.txt.gz': gzipSync('notes'),
      'logo.svgz': gzipSync('<svg/>'),
      'packed.json': gzipSync('{}'),
      _redirects: Buffer.from('/a /b'),
    }
    expect(await owner.write(contents)).toMatchObject({ uploadedBlobs: 8, subfsRecords: 0 })
    const expected = Object.entries(contents).map(([path, bytes]) => [path, bytes.toString('hex')])
    expect(await client.download(owner, 'site', 'hex')).toEqual(Object.fromEntries(expected))
    const { files } = await client.read(owner, 'site')
    expect(files.find(({ path }) => path === '_redirects').encoding).toBeUndefined()
    expect(files.find(({ path }) => path === 'index.html')).toMatchObject({ encoding: 'gzip', mimeType: 'text/html' })
  })

  it('uploads only what the repository lacks, whatever the path or the site', async () => {
    const owner = await newOwner()
    await owner.write({ 'a.html': 'a', 'copy.html': 'a', 'b.html': 'b' })
    expect(await uploads()).toBe(2)
    await owner.write({ 'moved.html': 'a', 'b.html': 'changed' })
    await owner.write({ 'a.html': 'a' }, {}, 'other')
    expect(await uploads()).toBe(1)
  })

  it("knows another platform's gzip, also in base64", async () => {
    const owner = await newOwner()
    const onMac = (text) => gzipSync(text, { level: 9 }).fill(19, 9, 10)
    await owner.putSite('site', {
      'a.html': await owner.file(onMac('a'), { encoding: 'gzip' }),
      'b.html': await owner.file(onMac('b').toString('base64'), { encoding: 'gzip', base64: true }),
    })
    expect((await owner.write({ 'a.html': 'a', 'b.html': 'b' })).uploadedBlobs).toBe(0)
    expect(await client.download(owner, 'site')).toEqual({ 'a.html': 'a', 'b.html': 'b' })
  })

  it('keeps the old site whole until the new root is written, and then tidies up', async () => {
    const owner = await newOwner()
    const [before, after] = ['old', 'new'].map((content) => pages(600, () => content))
    expect((await owner.write(before)).subfsRecords).toBe(2)
    const oldKeys = await owner.subfsKeys()
    await pds.fail({ match: 'putRecord', after: 2, status: 400 })
    await expect(owner.write(after)).rejects.toThrow('400')
    const { files } = await client.read(owner, 'site')
    expect([files.length, new Set(files.map(({ cid }) => cid)).size]).toEqual([600, 1])
    expect(String(await client.open(files[0]))).toBe('old')

    expect((await owner.write(after)).uploadedBlobs).toBe(0)
    const newKeys = await owner.subfsKeys()
    expect(newKeys).toHaveLength(2)
    expect(newKeys.filter((key) => oldKeys.includes(key))).toEqual([])
  })

  it('resumes after an abort without uploading anything twice', async () => {
    const owner = await newOwner()
    const contents = pages(12, String)
    const controller = new AbortController()
    const onProgress = ({ phase, done }) => phase === 'upload' && done === 5 && controller.abort()
    await expect(owner.write(contents, { signal: controller.signal, onProgress, concurrency: 1 })).rejects.toThrow(
      'abort',
    )
    expect(await client.read(owner, 'site')).toBeNull()
    await owner.write(contents)
    expect(await uploads()).toBe(12)
    expect(await client.download(owner, 'site')).toEqual(contents)
    expect(await owner.subfsKeys()).toEqual([])
  })

  it('waits out a rate limit once, with what it has uploaded made safe', async () => {
    const owner = await newOwner()
    const limit = { match: 'uploadBlob', after: 3, status: 429, times: 99, headers: { 'retry-after': '86400' } }
    await pds.fail(limit)
    const waits = []
    async function waitOut(ms) {
      waits.push([ms, (await owner.subfsKeys()).length])
      await pds.mend()
    }
    await owner.write(pages(6, String), { waitOut, concurrency: 1 })
    expect(waits).toEqual([[86_400_000, 1]])

    await pds.fail({ ...limit, after: 0 })
    await expect(owner.write({ 'new.html': 'new' })).rejects.toThrow(RateLimited)
  })

  it('gets past a passing fault, an expired token and a blob that the PDS has lost', async () => {
    const owner = await newOwner()
    await owner.write({ 'a.html': 'a' })
    await pds.fail({ match: 'uploadBlob', status: 502 })
    await pds.fail({ match: 'uploadBlob', status: 400, error: 'ExpiredToken' })
    await pds.fail({ match: 'putRecord', status: 400, error: 'BlobNotFound' })
    expect((await owner.write({ 'a.html': 'a', 'b.html': 'b' })).uploadedBlobs).toBe(2)
    expect(await pds.takeRequests('refreshSession')).toHaveLength(1)
  })

  it('does not overwrite a deploy that finished meanwhile', async () => {
    const owner = await newOwner()
    await pds.fail({ match: 'uploadBlob', status: 429 })
    const waitOut = () => owner.write({ 'a.html': 'rival' })
    await expect(owner.write({ 'a.html': 'late' }, { waitOut })).rejects.toMatchObject({ code: 'Conflict' })
    expect(await client.download(owner, 'site')).toEqual({ 'a.html': 'rival' })
  })

  it('takes a root for its own when only the answer to writing it was lost', async () => {
    const owner = await newOwner()
    let lost = false
    async function fetchHandler(path, init) {
      const response = await owner.session.fetchHandler(path, init)
      if (lost || !path.includes('putRecord')) return response
      lost = true
      return new Response('', { status: 504 })
    }
    await writeSite({ did: owner.did, fetchHandler }, 'site', sourceFiles({ 'a.html': 'a' }))
    expect(await client.download(owner, 'site')).toEqual({ 'a.html': 'a' })
  })

  it('names a file that changes under it, or that the PDS finds too large', async () => {
    const owner = await newOwner()
    const shifting = { path: 'log.txt', size: 8, open: () => Readable.from([randomBytes(8)]) }
    await expect(writeSite(owner.session, 'site', [shifting])).rejects.toThrow('"log.txt" changed')
    const contents = { 'a.html': 'a', 'film.mp4': randomBytes(3_000_001) }
    await expect(owner.write(contents, { concurrency: 1 })).rejects.toThrow(/"film.mp4" is 2.9 MiB, more than your PDS/)
    expect(await uploads()).toBeLessThanOrEqual(1)
  })

  it.each([
    [{}, {}, /at least one file/],
    [{ '../a': '' }, {}, /can't be a path/],
    [{ ['x'.repeat(256)]: '' }, {}, /can't be a path/],
    [{ a: '', 'a/b': '' }, {}, /clashes/],
    [{ a: '', b: '' }, { limits: { ...PDS_LIMITS, files: 1 } }, /limit of 1 files/],
    [{ a: 'abc' }, { limits: { ...PDS_LIMITS, fileBytes: 2 } }, /limit of 2 B for one file/],
    [{ a: '' }, { settings: { spaMode: '../a' } }, /spaMode/],
  ])('refuses bad input before any call (%#)', async (contents, options, reason) => {
    await expect(writeSite({}, 'site', sourceFiles(contents), options)).rejects.toThrow(reason)
  })
})

it('merges settings, keeping fields that it does not know', async () => {
  const owner = await newOwner()
  await owner.putSettings('site', { custom404: 'oops.html', directoryListing: true, future: 1 })
  await owner.write({ 'index.html': '' }, { settings: { spaMode: 'index.html', custom404: undefined } })
  await writeSettings(owner.session, 'site', { directoryListing: null })
  expect((await owner.list('place.wisp.settings'))[0].value).toEqual({
    $type: 'place.wisp.settings',
    custom404: 'oops.html',
    spaMode: 'index.html',
    future: 1,
  })
})

it('deletes a site, but no subfs record that others may need', async () => {
  const owner = await newOwner()
  const chunk = await owner.putSubfs('site-chunk-0', { a: 'a' })
  const parent = await owner.putSubfs('site-subfs-1', { chunk0: mount(chunk) })
  const borrowed = await owner.putSubfs('site-subfs-2', { b: 'b' })
  const named = await owner.putSubfs('theme', { c: 'c' })
  await owner.putSite('site', { x: mount(parent), y: mount(borrowed), z: mount(named) })
  await owner.putSite('other', { y: mount(borrowed) })
  await owner.putSettings('site', {})
  expect(await deleteSite(owner.session, 'site')).toBe(true)
  expect(await deleteSite(owner.session, 'site')).toBe(false)
  expect(await owner.subfsKeys()).toEqual(['site-subfs-2', 'theme'])
  expect(await owner.list('place.wisp.settings')).toEqual([])
  expect(await client.download(owner, 'other')).toEqual({ b: 'b' })
})
