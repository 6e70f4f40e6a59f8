import { once } from 'node:events'
import { existsSync, readdirSync, readlinkSync, truncateSync } from 'node:fs'
import fc from 'fast-check'
import { expect, it } from 'vitest'
import { StorageUnavailable } from '../../src/storage/index.ts'
import { bytesOf, KIB, MIB, NO_HOT, setUp } from './fixture.ts'

it('lets readers follow a download that is still under way', async () => {
  const rig = await setUp()
  const ref = await rig.add('film.mp4', 10 * MIB)
  const resume = rig.cold.holdAfter(MIB)
  const first = await rig.cache.read(ref)
  await rig.read(ref, { start: 300_000, end: 900_000 })
  const second = rig.read(ref)
  expect(rig.cache.tierOf(ref)).toBe('cold')
  resume()
  await second
  expect((await bytesOf(first.body)).equals(rig.contentOf(ref))).toBe(true)
  expect(rig.cache.stats().cold.fetches).toBe(1)
})

it('answers a range far ahead of the download from the cold tier', async () => {
  const rig = await setUp()
  const ref = await rig.add('film.mp4', 10 * MIB)
  rig.cold.holdAfter(256 * KIB)
  const { body } = await rig.cache.read(ref)
  expect(await rig.read(ref, { start: 9 * MIB, end: 9 * MIB + 99 })).toBe('cold')
  expect(rig.cache.stats().cold.fetches).toBe(2)
  body.destroy()
})

it.each([0, 9 * MIB])('warms a video that is only asked for by a range from %i', async (start) => {
  const rig = await setUp()
  const ref = await rig.add('film.mp4', 10 * MIB)
  const range = { start, end: start + 1 }
  expect(await rig.read(ref, range)).toBe('cold')
  await expect.poll(() => rig.cache.tierOf(ref)).toBe('warm')
  expect(await rig.read(ref, range)).toBe('warm')
  expect(rig.cache.stats().cold.fetches).toBe(start === 0 ? 1 : 2)
})

it('checks the hash before it gives a range of a modest object', async () => {
  const rig = await setUp()
  const ref = await rig.add('film.mp4', MIB)
  await rig.cold.put(ref.key, Buffer.alloc(MIB))
  await expect(rig.cache.read(ref, { range: { start: 0, end: 1 } })).rejects.toThrow(StorageUnavailable)
})

it('stops a download when its last reader leaves, and leaves nothing', async () => {
  const rig = await setUp()
  const ref = await rig.add('film.mp4', MIB)
  rig.cold.holdAfter(256 * KIB)
  const leaving = new AbortController()
  const [first, second] = [await rig.cache.read(ref), await rig.cache.read(ref, { signal: leaving.signal })]
  await once(first.body.destroy(), 'close')
  expect(rig.cold.openReads).toBe(1)
  const reading = bytesOf(second.body)
  leaving.abort()
  await expect(reading).rejects.toMatchObject({ name: 'AbortError' })
  await expect.poll(() => [rig.cold.openReads, rig.cache.stats().warm.bytes, rig.warmFiles()]).toEqual([0, 0, []])
  expect(rig.errors).toEqual([])
})

it('streams an object too big for the warm tier, no faster than it is read', async () => {
  const rig = await setUp({ warm: { maxBytes: MIB } })
  const ref = await rig.add('film.mp4', 4 * MIB)
  const { body } = await rig.cache.read(ref)
  await once(body, 'readable')
  await rig.read(ref)
  expect(rig.cache.stats().cold.bytesServed - ref.size).toBeLessThanOrEqual(256 * KIB)
  expect(rig.warmFiles()).toEqual([])
  body.destroy()
  await expect.poll(() => rig.cold.openReads).toBe(0)
})

it('gives right bytes when the file of a download is damaged under way', async () => {
  const rig = await setUp()
  const ref = await rig.add('film.mp4', MIB)
  const resume = rig.cold.holdAfter(512 * KIB)
  const { body } = await rig.cache.read(ref)
  truncateSync(rig.warmFiles()[0], 0)
  resume()
  expect((await bytesOf(body)).equals(rig.contentOf(ref))).toBe(true)
  await rig.read(ref)
})

it('gives any range exactly, from each tier', async () => {
  const size = 300 * KIB + 7
  const rigs = [await setUp(), await setUp({ hot: NO_HOT }), await setUp({ hot: NO_HOT, warm: false })]
  const position = fc.oneof(fc.nat(size - 1), fc.constantFrom(0, 128 * KIB - 1, 128 * KIB, 256 * KIB, size - 1))
  for (const rig of rigs) {
    const ref = await rig.add('blob', size)
    await fc.assert(
      fc.asyncProperty(position, position, async (a, b) => {
        await rig.read(ref, { start: Math.min(a, b), end: Math.max(a, b) })
      }),
      { seed: 1, numRuns: 50 },
    )
  }
})

it.runIf(existsSync('/proc/self/fd'))('closes the file of a stream that is destroyed unread', async () => {
  const rig = await setUp()
  const ref = await rig.add('film.mp4', MIB)
  await rig.cache.prefetch(ref, 'warm')
  const openFiles = () =>
    readdirSync('/proc/self/fd')
      .map((descriptor) => `/proc/self/fd/${descriptor}`)
      .filter((link) => existsSync(link) && readlinkSync(link).startsWith(rig.dir)).length
  const { body } = await rig.cache.read(ref)
  expect(openFiles()).toBe(1)
  await once(body.destroy(), 'close')
  expect(openFiles()).toBe(0)
})

it('keeps its accounts through a storm of reads, aborts and evictions', async () => {
  const rig = await setUp({ hot: NO_HOT, warm: { maxBytes: MIB } })
  const refs = []
  for (const size of [1, 100, 130, 200, 300, 400, 600]) refs.push(await rig.add(`blob/${size}`, size * KIB))
  const step = fc.tuple(fc.constantFrom(...refs), fc.constantFrom('whole', 'range', 'abort', 'destroy'))
  const actions = {
    whole: (ref) => rig.read(ref),
    range: (ref) => rig.read(ref, { start: 1, end: 9 }),
    destroy: async (ref) => (await rig.cache.read(ref)).body.destroy?.(),
    abort: (ref) =>
      rig.cache.read(ref, { signal: AbortSignal.timeout(1) }).catch(({ name }) => expect(name).toBe('TimeoutError')),
  }
  const visitor = async (seed) => {
    for (const [ref, action] of fc.sample(step, { seed, numRuns: 40 })) await actions[action](ref)
  }
  await Promise.all([1, 2, 3, 4, 5, 6].map(visitor))
  expect(rig.cache.stats().warm.bytes).toBeLessThanOrEqual(MIB)
  await rig.cache.deletePrefix('')
  await expect.poll(() => [rig.cache.stats().warm.bytes, rig.cold.openReads, rig.warmFiles()]).toEqual([0, 0, []])
  expect(rig.errors).toEqual([])
})
