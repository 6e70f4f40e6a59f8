import { HotTier } from '../../src/storage/hot-tier.ts'
import { lruHitRate, zipfTrace } from '../../test/storage/zipf-trace.ts'
import { inRounds, rounded } from '../figures.ts'
import { KIB, MIB } from '../rig/content.ts'

const MAX_BYTES = 8 * MIB
const BODY = Buffer.alloc(32 * KIB)

function hitRate(trace) {
  const tier = new HotTier({ maxBytes: MAX_BYTES, maxCount: 10_000 })
  let hits = 0
  for (const ref of trace) {
    if (tier.get(ref)) hits++
    else tier.offer(ref, BODY.subarray(0, ref.size))
  }
  return hits / trace.length
}

/** The hot tier and a plain LRU of the same size, on Zipf visitors mixed with crawlers. */
export async function admission(rig) {
  const { median } = await inRounds(rig.rounds, (round) => {
    const trace = zipfTrace({ seed: round + 1 })
    const [ours, lru] = [100 * hitRate(trace), 100 * lruHitRate(trace, MAX_BYTES)]
    return { ours, lru, lead: ours - lru }
  })
  const detail = `${rounded(median('ours'))}% against ${rounded(median('lru'))}%`
  return [{ name: 'Hit rate among crawlers', value: median('lead'), unit: 'points over LRU', atLeast: 5, detail }]
}
