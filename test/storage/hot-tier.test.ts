import { hash } from 'node:crypto'
import fc from 'fast-check'
import { expect, it } from 'vitest'
import { HotTier } from '../../src/storage/hot-tier.ts'
import { lruHitRate, zipfTrace } from './zipf-trace.ts'

const zeros = Buffer.alloc(32 * 1024)
const refOf = (key, size = 100) => ({ key, size, sha256: hash('sha256', key) })

function request(tier, ref) {
  if (tier.get(ref)) return true
  if (tier.accepts(ref.size)) tier.offer(ref, zeros.subarray(0, ref.size))
  return false
}

function fullOfFavourites() {
  const tier = new HotTier({ maxBytes: 100_000, maxCount: 100 })
  const favourites = Array.from({ length: 95 }, (_, index) => refOf(`favourite/${index}`))
  for (let round = 0; round < 20; round++) for (const ref of favourites) request(tier, ref)
  return { tier, favourites }
}

it.each([
  [1, 2],
  [2, 4],
  [3, 8],
])('beats plain LRU by 5 points on a Zipf trace with scans (seed %i, %i MiB)', (seed, mebibytes) => {
  const trace = zipfTrace({ seed })
  const maxBytes = mebibytes * 2 ** 20
  const tier = new HotTier({ maxBytes, maxCount: 10_000 })
  const hitRate = trace.filter((ref) => request(tier, ref)).length / trace.length
  expect(hitRate - lruHitRate(trace, maxBytes)).toBeGreaterThan(0.05)
})

it('keeps its favourites through a crawl, and still has a newcomer for its second read', () => {
  const { tier, favourites } = fullOfFavourites()
  for (let index = 0; index < 1000; index++) request(tier, refOf(`crawl/${index}`))
  expect(favourites.filter((ref) => !tier.has(ref))).toEqual([])
  expect([request(tier, refOf('new')), request(tier, refOf('new'))]).toEqual([false, true])
})

it('gives way to new favourites', () => {
  const { tier } = fullOfFavourites()
  const next = Array.from({ length: 90 }, (_, index) => refOf(`next/${index}`))
  for (let round = 0; round < 20; round++) for (const ref of next) request(tier, ref)
  expect(next.filter((ref) => !tier.has(ref))).toEqual([])
})

it('takes an inserted object even when it is full of favourites', () => {
  const { tier } = fullOfFavourites()
  tier.insert(refOf('expected'), zeros.subarray(0, 100))
  expect(tier.has(refOf('expected'))).toBe(true)
})

it('never passes its bounds, and counts exactly what it holds', () => {
  const limits = fc.record({ maxBytes: fc.nat(20_000), maxCount: fc.nat(40) })
  fc.assert(
    fc.property(limits, fc.array(fc.nat(60), { size: 'large' }), (options, keys) => {
      const tier = new HotTier(options)
      for (const key of keys) {
        request(tier, refOf(String(key), key * 30))
        const { bytes, items } = tier.usage()
        if (bytes > options.maxBytes || items > options.maxCount) return false
      }
      return tier.usage().bytes === tier.refs().reduce((sum, ref) => sum + ref.size, 0)
    }),
    { seed: 1, numRuns: 100 },
  )
})
