import { hash } from 'node:crypto'
import { expect, it } from 'vitest'
import { StorageUnavailable } from '../../src/storage/index.ts'
import { bytesOf, KIB, MIB, NO_HOT, setUp } from './fixture.ts'

it.each([
  ['empty.txt', 0, ['cold', 'hot', 'warm', 'hot']],
  ['page.html', 16 * KIB, ['cold', 'hot', 'warm', 'hot']],
  ['app.js', MIB, ['cold', 'hot', 'warm', 'hot']],
  ['over-its-share.js', 3 * MIB, ['cold', 'warm', 'warm', 'warm']],
  ['clips/small.mp4', KIB, ['cold', 'warm', 'warm', 'warm']],
  ['clips/large.mp4', MIB, ['cold', 'warm', 'warm', 'warm']],
])('promotes %s, and keeps it warm over a restart', async (name, size, expected) => {
  const rig = await setUp()
  const ref = await rig.add('blob', size, name)
  const tiers = [await rig.read(ref), await rig.read(ref)]
  await rig.restart()
  expect(rig.cache.tierOf(ref)).toBe('warm')
  expect([...tiers, await rig.read(ref), await rig.read(ref)]).toEqual(expected)
  expect(rig.errors).toEqual([])
})

it.each([KIB, MIB])('caches nothing of %i bytes placed in the cold tier alone', async (size) => {
  const rig = await setUp({ placement: [{ glob: '*', tiers: ['cold'] }] })
  const ref = await rig.add('blob', size)
  await rig.cache.prefetch(ref, 'hot')
  expect([await rig.read(ref), await rig.read(ref)]).toEqual(['cold', 'cold'])
})

it('works without a warm tier', async () => {
  const rig = await setUp({ warm: false })
  const [page, film] = [await rig.add('page', KIB), await rig.add('film.mp4', MIB)]
  const tiers = [await rig.read(page), await rig.read(page), await rig.read(film), await rig.read(film)]
  expect(tiers).toEqual(['cold', 'hot', 'cold', 'cold'])
})

it.each([KIB, 5 * MIB])('gives undefined for %i bytes that the cold tier lacks', async (size) => {
  const { cache, warmFiles } = await setUp()
  expect(await cache.read({ key: 'absent', size, sha256: hash('sha256', '') })).toBeUndefined()
  expect(cache.stats().cold).toMatchObject({ misses: 1, errors: 0 })
  expect(warmFiles()).toEqual([])
})

it('counts for each tier', async () => {
  const rig = await setUp()
  const ref = await rig.add('page', 100)
  expect(rig.cache.peek(ref)).toBeUndefined()
  await rig.read(ref)
  await rig.read(ref, { start: 10, end: 19 })
  expect(rig.cache.peek(ref)).toEqual({ tier: 'hot', body: rig.contentOf(ref) })
  expect(rig.cache.stats()).toEqual({
    hot: { hits: 2, misses: 1, bytesServed: 110, errors: 0, items: 1, bytes: 100, evictions: 0 },
    warm: { hits: 0, misses: 1, bytesServed: 0, errors: 0, items: 1, bytes: 4096, evictions: 0 },
    cold: { hits: 1, misses: 0, bytesServed: 100, errors: 0, fetches: 1 },
  })
})

it.each([
  ['page.html', 16 * KIB],
  ['film.mp4', 160 * KIB],
])('makes one cold read for a thousand simultaneous misses on %s', async (name, size) => {
  const rig = await setUp()
  const ref = await rig.add(name, size)
  await Promise.all(Array.from({ length: 1000 }, () => rig.read(ref)))
  expect(rig.cache.stats().cold).toMatchObject({ hits: 1000, fetches: 1 })
})

it('lets one reader abort without harming another', async () => {
  const rig = await setUp()
  const ref = await rig.add('page', KIB)
  const leaving = new AbortController()
  const [left, stayed] = [rig.cache.read(ref, { signal: leaving.signal }), rig.read(ref)]
  leaving.abort()
  await expect(left).rejects.toMatchObject({ name: 'AbortError' })
  expect(await stayed).toBe('cold')
})

const corruptions = {
  changed: (bytes) => Buffer.concat([Buffer.from([bytes[0] ^ 1]), bytes.subarray(1)]),
  short: (bytes) => bytes.subarray(0, -1),
  long: (bytes) => Buffer.concat([bytes, Buffer.alloc(1)]),
}

it.each(
  Object.keys(corruptions).flatMap((how) => [KIB, MIB].flatMap((size) => [{}, false].map((w) => [how, size, w]))),
)('never completes or caches a %s cold object of %i bytes (warm: %j)', async (how, size, warm) => {
  const rig = await setUp({ warm })
  const ref = await rig.add('film.mp4', size)
  await rig.cold.put(ref.key, corruptions[how](rig.contentOf(ref)))
  let received = 0
  const reading = async () => {
    for await (const chunk of (await rig.cache.read(ref)).body) received += chunk.length
  }
  await expect(reading()).rejects.toThrow(StorageUnavailable)
  expect(received).toBeLessThan(size)
  expect(rig.cache.tierOf(ref)).toBe('cold')
  await expect.poll(rig.warmFiles).toEqual([])
})

it('does not answer for new bytes with the old bytes of their key', async () => {
  const rig = await setUp()
  await rig.read(await rig.add('page', KIB))
  expect(await rig.read(await rig.add('page', KIB))).toBe('cold')
})

it('refuses a range outside the object', async () => {
  const rig = await setUp()
  await expect(rig.read(await rig.add('page', 10), { start: 5, end: 10 })).rejects.toThrow('not within the 10 bytes')
})

it('lets a hot object expire', async () => {
  const rig = await setUp({ hot: { maxBytes: MIB, maxCount: 10, ttlMs: 20 } })
  const ref = await rig.add('page', KIB)
  await rig.read(ref)
  await expect.poll(() => rig.cache.tierOf(ref)).toBe('warm')
  expect(await rig.read(ref)).toBe('warm')
})

it.each([
  ['page.html', KIB, 'hot', 'hot'],
  ['page.html', KIB, 'warm', 'warm'],
  ['app.js', MIB, 'warm', 'warm'],
  ['film.mp4', MIB, 'hot', 'warm'],
])('prefetches %s (%i bytes) towards %s', async (name, size, wanted, reached) => {
  const rig = await setUp()
  const ref = await rig.add(name, size)
  await rig.cache.prefetch(ref, wanted)
  expect(await rig.read(ref)).toBe(reached)
})

it('deletes a prefix from every tier, files of an earlier run too', async () => {
  const rig = await setUp()
  const refs = [await rig.add('a/1', KIB), await rig.add('a/2.mp4', MIB), await rig.add('b/1', KIB)]
  for (const ref of refs) await rig.read(ref)
  await rig.restart()
  await rig.read(refs[0])
  expect(await rig.cache.deletePrefix('a/')).toBe(2)
  expect(refs.map((ref) => rig.cache.tierOf(ref))).toEqual(['cold', 'cold', 'warm'])
  expect(await rig.cache.read(refs[0])).toBeUndefined()
  expect(rig.warmFiles()).toHaveLength(1)
})

it('bootstraps the most popular objects, under the placement of today', async () => {
  const rig = await setUp()
  const refs = []
  for (const name of ['popular.html', 'popular.css', 'rare.html', 'film.mp4']) {
    refs.push(await rig.add(`blob/${refs.length}`, KIB, name))
    for (let count = name.startsWith('popular') ? 5 : 1; count > 0; count--) await rig.read(refs.at(-1))
  }
  await rig.restart({ placement: [{ glob: '*.{css,mp4}', tiers: ['warm'] }] })
  expect(await rig.cache.bootstrapHot(1)).toBe(1)
  expect(refs.map((ref) => rig.cache.tierOf(ref))).toEqual(['hot', 'warm', 'warm', 'warm'])
  expect(await rig.cache.bootstrapHot(100)).toBe(1)
  expect(refs.map((ref) => rig.cache.tierOf(ref))).toEqual(['hot', 'warm', 'hot', 'warm'])
})

it('gives a buffer for a small object, even when nothing may be hot', async () => {
  const rig = await setUp({ hot: NO_HOT })
  const { body } = await rig.cache.read(await rig.add('page', 16 * KIB))
  expect(await bytesOf(body)).toBe(body)
})
