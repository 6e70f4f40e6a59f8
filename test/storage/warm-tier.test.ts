import { execFileSync, spawnSync } from 'node:child_process'
import { copyFileSync, existsSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { describe, expect, it, onTestFinished } from 'vitest'
import { bytesOf, KIB, MIB, NO_HOT, setUp } from './fixture.ts'

function flip(path, position) {
  const bytes = readFileSync(path)
  bytes[position] ^= 1
  writeFileSync(path, bytes)
}

const damages = {
  changed: (path) => flip(path, 10),
  truncated: (path) => truncateSync(path, 100),
  deleted: (path) => rmSync(path),
  'deleted with the whole cache': (_, dir) => rmSync(dir, { recursive: true }),
}

describe.each([16 * KIB, MIB])('a warm file of %i bytes', (size) => {
  it.each(Object.keys(damages).flatMap((how) => [false, true].map((restart) => [how, restart])))(
    'costs one refetch when it is %s (restart: %s)',
    async (how, restart) => {
      const rig = await setUp({ hot: NO_HOT })
      const ref = await rig.add('blob', size)
      await rig.read(ref)
      damages[how](rig.warmFiles()[0], rig.dir)
      if (restart) await rig.restart()
      expect([await rig.read(ref), await rig.read(ref)]).toEqual(['cold', 'warm'])
    },
  )

  it("is not mistaken for another object's intact file", async () => {
    const rig = await setUp({ hot: NO_HOT })
    const refs = [await rig.add('a', size), await rig.add('b', size)]
    for (const ref of refs) await rig.read(ref)
    copyFileSync(...rig.warmFiles())
    expect([await rig.read(refs[0]), await rig.read(refs[1])].sort()).toEqual(['cold', 'warm'])
  })

  it.runIf(spawnSync('prlimit', ['--version']).status === 0)('is served though it cannot be written', async () => {
    const rig = await setUp({ hot: NO_HOT })
    const ref = await rig.add('blob', size)
    // A limit on this process's file size fails a write half way, as a full disk does.
    const limitFiles = (bytes) => execFileSync('prlimit', [`--pid=${process.pid}`, `--fsize=${bytes}:`])
    onTestFinished(() => void limitFiles('unlimited'))
    limitFiles(size / 2)
    expect(await Promise.all([rig.read(ref), rig.read(ref)])).toEqual(['cold', 'cold'])
    await expect.poll(() => [rig.warmFiles(), rig.cache.stats().warm.bytes]).toEqual([[], 0])
    expect(rig.errors[0].message).toContain('EFBIG')
    limitFiles('unlimited')
    expect([await rig.read(ref), await rig.read(ref)]).toEqual(['cold', 'warm'])
  })
})

it.each([undefined, { start: 5, end: 900_000 }])('goes on from cold at damage met part way (%j)', async (range) => {
  const rig = await setUp({ hot: NO_HOT })
  const ref = await rig.add('blob', MIB)
  await rig.read(ref)
  flip(rig.warmFiles()[0], 600_000)
  await rig.read(ref, range)
  expect(rig.cache.tierOf(ref)).toBe('cold')
  expect(rig.errors.map((error) => error.message)).toEqual(['The warm tier failed for blob: the file is damaged'])
})

it.each([
  ['lru', 'b'],
  ['fifo', 'a'],
  ['size', 'c'],
])('under %s evicts %s', async (policy, evicted) => {
  const rig = await setUp({ hot: NO_HOT, warm: { policy, maxBytes: 100 * KIB } })
  const refs = []
  for (const [key, size] of Object.entries({ a: 23, b: 23, c: 39, d: 23 })) refs.push(await rig.add(key, size * KIB))
  for (const index of [0, 1, 2, 0, 3]) await rig.read(refs[index])
  expect(refs.filter((ref) => rig.cache.tierOf(ref) === 'cold').map((ref) => ref.key)).toEqual([evicted])
  expect(rig.warmFiles()).toHaveLength(3)
})

it('keeps the file of an object that is busy in memory', async () => {
  const rig = await setUp({ warm: { maxBytes: 16 * KIB } })
  const page = await rig.add('page', KIB)
  await rig.read(page)
  for (let index = 0; index < 8; index++) await rig.read(await rig.add(`${index}.mp4`, KIB))
  await rig.restart()
  expect(await rig.read(page)).toBe('warm')
})

it('counts transfers in flight against its bound, and never evicts one', async () => {
  const rig = await setUp({ hot: NO_HOT, warm: { maxBytes: 2.5 * MIB } })
  const [reading, writing, third] = [await rig.add('a', MIB), await rig.add('b', MIB), await rig.add('c', MIB)]
  await rig.read(reading)
  const resume = rig.cold.holdAfter(256 * KIB)
  const streams = [await rig.cache.read(reading), await rig.cache.read(writing), await rig.cache.read(third)]
  expect(rig.warmFiles()).toHaveLength(2)
  expect(rig.cache.stats().warm.bytes).toBe(2 * (MIB + 4 * KIB))
  resume()
  for (const { body } of streams) expect(await bytesOf(body)).toHaveLength(MIB)
  expect([reading, writing, third].map((ref) => rig.cache.tierOf(ref))).toEqual(['warm', 'warm', 'cold'])
})

it("at start removes its unfinished files and shrinks to its bound, and leaves others' files", async () => {
  const rig = await setUp({ hot: NO_HOT })
  for (const key of ['a', 'b', 'c']) await rig.read(await rig.add(key, KIB))
  const [file] = rig.warmFiles()
  const strangers = [join(rig.dir, 'notes.tmp'), join(dirname(file), 'notes.tmp')]
  for (const path of [...strangers, `${file}.0123456789ab.tmp`]) writeFileSync(path, 'text')
  await rig.restart({ warm: { dir: rig.dir, maxBytes: 8 * KIB } })
  expect(rig.warmFiles()).toHaveLength(2)
  await rig.cache.deletePrefix('')
  expect(rig.warmFiles()).toEqual([])
  expect(strangers.filter(existsSync)).toEqual(strangers)
})
