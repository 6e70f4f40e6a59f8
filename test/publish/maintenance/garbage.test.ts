import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { blobKey } from '../../../src/catalog/sites/blob-keys.ts'
import { lacks } from '../../support/binaries.ts'
import { POSTGRES } from '../../support/postgres.ts'
import { embeddedAndFolder, hashOf, install, keyOf, page, postgresAndS3 } from './installation.ts'

const WHOLE = { damagedBlobs: 0 }
const REUSED = page('reused')

describe.each([
  ['Postgres and S3', postgresAndS3, lacks(POSTGRES)],
  ['the embedded database and a folder', embeddedAndFolder, false],
])('on %s', (_, start, skip) => {
  if (skip) return it.skip('needs Postgres')
  let stores
  beforeAll(async () => {
    stores = await start()
  })
  afterAll(() => stores.stop())
  const fresh = async (options) => install(await stores.open(), options)

  it('keeps the last deploys, and counts previews apart', async () => {
    const cdn = await fresh({ keepDeploys: 2 })
    const ids = []
    for (const n of [0, 1, 2]) ids.push(await cdn.deploy('blog', { 'index.html': `live ${n}` }))
    for (const n of [3, 4, 5]) ids.push(await cdn.deploy('blog', { 'index.html': `draft ${n}` }, { preview: true }))
    expect(await cdn.deploys('blog')).toEqual([ids[5], ids[4], ids[2], ids[1]])
  })

  it('applies a lowered retention, sparing what is live and for an hour what it replaced', async () => {
    const before = await fresh()
    const ids = []
    for (const n of [0, 1, 2]) ids.push(await before.deploy('blog', { 'index.html': `version ${n}` }))
    await before.catalog.deploys.activate(before.site('blog'), 'rollback', ids[0], 'test')
    const cdn = await install(before, { keepDeploys: 1 })
    const expected = { deploys: 1, blobs: 1, bytes: 9, retainedBytes: 0, postponed: false }
    expect([await cdn.gc({ dryRun: true }), await cdn.gc()]).toEqual([expected, expected])
    expect(await cdn.deploys('blog')).toEqual([ids[2], ids[0]])
    await cdn.db.sql`update deploys set retired_at = retired_at - interval '61 minutes'`
    await cdn.gc()
    expect(await cdn.keys()).toEqual([keyOf('version 0')])
  })

  it('frees unused blobs with their forms, and nothing else', async () => {
    const cdn = await fresh()
    await cdn.deploy('stays', { 'index.html': page('own'), 'shared.html': page('shared') })
    await cdn.cold.put('not-ours', Buffer.from('x'))
    const kept = await cdn.keys()
    const many = Object.fromEntries(Array.from({ length: 20 }, (_, n) => [`${n}.txt`, `file ${n}`]))
    await cdn.deploy('goes', { ...many, 'index.html': page('gone'), 'shared.html': page('shared') })
    await cdn.remove('goes')
    const forecast = await cdn.gc({ dryRun: true })
    expect(await cdn.keys()).toHaveLength(kept.length + 23)
    expect(await cdn.gc()).toEqual({ ...forecast, blobs: 21 })
    expect(await cdn.keys()).toEqual(kept)
  })

  it('frees an abandoned upload, and not a recent one', async () => {
    const cdn = await fresh()
    await cdn.stage('blog', 'abandoned')
    await cdn.db.sql`update uploads set received_at = now() - interval '7 hours'`
    await cdn.stage('blog', 'recent')
    await cdn.gc()
    expect(await cdn.keys()).toEqual([keyOf('recent')])
  })

  it('counts no bytes for a blob that the cold tier did not have', async () => {
    const cdn = await fresh()
    await cdn.deploy('blog', { 'index.html': 'hello', 'lost.txt': 'lost' })
    await cdn.cold.deletePrefix(keyOf('lost'))
    await cdn.remove('blog')
    expect(await cdn.gc()).toMatchObject({ blobs: 2, bytes: 5, retainedBytes: 0 })
  })

  it('finishes what a dead collector began', async () => {
    const cdn = await fresh()
    await cdn.deploy('blog', { 'index.html': 'hello' })
    await cdn.remove('blog')
    await cdn.catalog.garbage.mark(new Date(0))
    await expect(cdn.catalog.garbage.sweep(1, () => Promise.reject(new Error('killed')))).rejects.toThrow('killed')
    await cdn.db.sql`update schedules set started_at = now() - interval '5 minutes'`
    expect(await cdn.gc()).toMatchObject({ blobs: 1 })
    expect([await cdn.keys(), [...(await cdn.db.sql`select from schedules`)]]).toEqual([[], []])
  })

  it('leaves objects alone during a backup, unless its process is long dead', async () => {
    const cdn = await fresh()
    await cdn.deploy('blog', { 'index.html': 'hello' })
    await cdn.maintenance.backup(async () => {
      await cdn.remove('blog')
      expect(await cdn.gc()).toMatchObject({ blobs: 0, postponed: true })
      await cdn.db.sql`update schedules set started_at = now() - interval '11 minutes'`
      expect(await cdn.gc()).toMatchObject({ blobs: 1, postponed: false })
    })
    expect(await cdn.keys()).toEqual([])
  })

  describe('a publish that reuses a blob just found unreferenced', () => {
    async function marked() {
      const cdn = await fresh()
      await cdn.deploy('old', { 'index.html': REUSED })
      await cdn.remove('old')
      await cdn.catalog.garbage.mark(new Date(0))
      const erase = (hashes) => Promise.all(hashes.map((hash) => cdn.cold.deletePrefix(blobKey(hash))))
      return { ...cdn, erase, sweep: (how = erase) => cdn.catalog.garbage.sweep(10, how) }
    }

    it('saves it, before the sweep', async () => {
      const cdn = await marked()
      await cdn.deploy('new', { 'index.html': REUSED })
      expect(await cdn.sweep()).toBe(0)
      expect(await cdn.maintenance.verify()).toMatchObject({ blobs: 1, ...WHOLE })
    })

    it('saves it, with a whole collection between its upload and its commit', async () => {
      const cdn = await marked()
      const [hash] = await cdn.stage('new', REUSED)
      expect(await cdn.gc()).toMatchObject({ blobs: 0 })
      await cdn.direct.fromBlobs({ site: cdn.site('new'), actor: 'test' }, () => ({
        hashes: new Map([['a.html', hash]]),
      }))
      expect(await cdn.maintenance.verify()).toMatchObject({ blobs: 1, ...WHOLE })
    })

    it('waits, during the sweep, and then stores it anew, while other deploys go on', async () => {
      const cdn = await marked()
      let publishing
      const swept = await cdn.sweep(async (hashes) => {
        publishing = cdn.deploy('new', { 'index.html': REUSED })
        await expect.poll(() => cdn.db.sql`select from uploads where site = 'new'`).toHaveLength(1)
        await cdn.deploy('other', { 'index.html': 'other' })
        expect(await cdn.gc()).toMatchObject({ blobs: 0 })
        await cdn.erase(hashes)
      })
      await publishing
      expect(swept).toBe(0)
      expect(await cdn.maintenance.verify()).toMatchObject({ blobs: 2, ...WHOLE })
    })

    it('is refused while the deletes of a collector that was cut off may still arrive', async () => {
      const cdn = await marked()
      const backup = await cdn.backup()
      const pass = (time) => cdn.db.sql`update schedules set started_at = started_at - ${time}::text::interval`
      await expect(cdn.sweep(() => Promise.reject(new Error('cut off')))).rejects.toThrow('cut off')
      await pass('1 minute')
      await expect(cdn.deploy('new', { 'index.html': REUSED })).rejects.toThrow('Try again in 5 minutes')
      await expect(cdn.maintenance.restore([backup])).rejects.toThrow('Try again in 5 minutes')
      await cdn.erase([hashOf(REUSED)])
      await pass('4 minutes')
      await cdn.deploy('new', { 'index.html': REUSED })
      await cdn.gc()
      expect(await cdn.maintenance.verify()).toMatchObject({ blobs: 1, ...WHOLE })
    })

    it('stores it anew, after a collector died half-way', async () => {
      const cdn = await marked()
      const dying = cdn.sweep((hashes) => cdn.erase(hashes).then(() => Promise.reject(new Error('killed'))))
      await expect(dying).rejects.toThrow('killed')
      await cdn.db.sql`update schedules set started_at = now() - interval '5 minutes'`
      // The word of a writer from before the site was deleted comes too late.
      await cdn.catalog.blobs.markStored([{ hash: hashOf(REUSED), size: REUSED.length }])
      await cdn.deploy('new', { 'index.html': REUSED })
      await cdn.gc()
      expect(await cdn.maintenance.verify()).toMatchObject({ blobs: 1, ...WHOLE })
    })

    it('is refused if it only named the blob, and the live deploy stays', async () => {
      const cdn = await marked()
      const live = await cdn.deploy('new', { 'index.html': 'live' })
      const files = [{ path: 'a.html', hash: hashOf(REUSED), size: REUSED.length, type: 'text/html' }]
      const deploy = { site: cdn.site('new'), source: 'direct', actor: 'test', rules: {}, settings: {}, warnings: [] }
      await expect(cdn.catalog.deploys.commit({ ...deploy, files })).rejects.toMatchObject({ code: 'MissingBlobs' })
      expect(await cdn.deploys('new')).toEqual([live])
    })
  })

  it('counts each distinct file once against a quota, and never refuses what adds nothing', async () => {
    const cdn = await fresh()
    const files = { 'a.txt': 'a'.repeat(60), 'copy.txt': 'a'.repeat(60) }
    await cdn.maintenance.setQuota(100)
    await cdn.deploy('one', files)
    await expect(cdn.deploy('two', { 'b.txt': 'b'.repeat(41) })).rejects.toThrow('101 B, past your quota of 100 B')
    expect(await cdn.keys()).toHaveLength(1)
    await cdn.deploy('two', { 'b.txt': 'b'.repeat(40) })
    await cdn.maintenance.setQuota(10)
    await cdn.deploy('one', files)
    await cdn.remove('two')
    expect(await cdn.maintenance.quota()).toMatchObject({ bytes: 60, quota: 10 })
  })
})
