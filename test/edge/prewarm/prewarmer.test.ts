import { hash, randomBytes } from 'node:crypto'
import { pino } from 'pino'
import { describe, expect, it } from 'vitest'
import { objectOf } from '../../../src/catalog/sites/blob-keys.ts'
import { Prewarmer } from '../../../src/edge/prewarm/prewarmer.ts'
import { TierPredictor } from '../../../src/edge/prewarm/tier-predictor.ts'
import { KIB, MIB, setUp } from '../../storage/fixture.ts'

describe('TierPredictor', () => {
  const typeOf = (path) => ({ type: path.split('.').at(-1) })
  const predictor = new TierPredictor()
  const earlier = {
    'assets/index-BxK3a9Qz.js': 'hot',
    'assets/main.3f2a9c1b.chunk.js': 'warm',
    'assets/admin-D_x81kQa.js': 'cold',
    'assets/chart-Zp0qLm2w.js': 'cold',
    'assets/editor-9sKq1Lxb.js': 'cold',
    'posts/one.html': 'hot',
    'posts/two.html': 'warm',
    'posts/six.html': 'cold',
    'v1/app.css': 'hot',
  }
  for (const [path, tier] of Object.entries(earlier)) predictor.add(path, typeOf(path), tier)

  it.each([
    ['assets/index-C7m-2PaL.js', 'hot'],
    ['assets/main.77aa01fe.chunk.js', 'warm'],
    ['assets/admin-Qq3Zx0Lk.js', 'cold'],
    ['assets/unheard-Qq3Zx0Lk.js', 'cold'],
    ['posts/new.html', 'warm'],
    ['v2/app.css', 'hot'],
    ['posts/photo.png', 'cold'],
  ])('puts %s in %s', (path, tier) => {
    expect(predictor.predict(path, typeOf(path))).toBe(tier)
  })
})

async function rig(budget = {}) {
  const { cache, cold } = await setUp()
  const log = pino({ level: 'silent' })
  async function deploy(paths) {
    const files = new Map()
    for (const path of paths) {
      const [plain, br] = [randomBytes(8 * KIB), randomBytes(4 * KIB)]
      const contentOf = (bytes) => ({ hash: hash('sha256', bytes), size: bytes.length })
      const entry = { ...contentOf(plain), br: contentOf(br), type: 'text/html' }
      await Promise.all([cache.put(objectOf(entry).key, plain), cache.put(objectOf(entry, 'br').key, br)])
      files.set(path, entry)
    }
    return files
  }
  return {
    cold,
    cache,
    deploy,
    prewarmer: new Prewarmer({ cache, log, maxBytes: MIB, maxHotBytes: MIB, ...budget }),
    visit: (files, path, tier = 'hot') => cache.prefetch(objectOf(files.get(path), 'br'), tier),
    tiers: (files, encoding) => Array.from(files.values(), (entry) => cache.tierOf(objectOf(entry, encoding))),
  }
}

describe('Prewarmer', () => {
  it('gives each changed file the tier of its forerunner, in the form that visitors took', async () => {
    const { deploy, visit, prewarmer, tiers } = await rig()
    const before = await deploy(['a.html', 'b.html', 'c.html', 'x/app-BxK3a9Qz.js'])
    await Promise.all([visit(before, 'a.html'), visit(before, 'b.html', 'warm'), visit(before, 'x/app-BxK3a9Qz.js')])
    const after = await deploy(['a.html', 'b.html', 'c.html', 'x/app-C7m22PaL.js'])
    await prewarmer.warm(before, after)
    await expect.poll(() => tiers(after, 'br')).toEqual(['hot', 'warm', 'cold', 'hot'])
    expect(tiers(after)).toEqual(['cold', 'cold', 'cold', 'cold'])
  })

  it('keeps within its budgets', async () => {
    const { deploy, visit, prewarmer, tiers } = await rig({ maxBytes: 12 * KIB, maxHotBytes: 4 * KIB })
    const paths = ['a', 'b', 'c', 'd', 'e']
    const [before, after] = [await deploy(paths), await deploy(paths)]
    await Promise.all(paths.map((path) => visit(before, path)))
    await prewarmer.warm(before, after)
    await expect.poll(() => tiers(after, 'br')).toEqual(['hot', 'warm', 'warm', 'cold', 'cold'])
  })

  it('has one budget for before and after a deploy goes live', async () => {
    const { deploy, visit, prewarmer, tiers } = await rig({ maxBytes: 8 * KIB })
    const paths = ['a', 'b', 'c']
    const [before, after] = [await deploy(paths), await deploy(paths)]
    await Promise.all(paths.map((path) => visit(before, path)))
    await prewarmer.warmAhead(before, new Map([['c', after.get('c')]]))
    await prewarmer.warm(before, after)
    expect(tiers(after, 'br')).toEqual(['hot', 'cold', 'hot'])
  })

  it('drops a deploy that is superseded, and warms the newer one from what visitors had', async () => {
    const { deploy, visit, prewarmer, tiers } = await rig()
    const [first, second, third] = [await deploy(['a']), await deploy(['a']), await deploy(['a'])]
    await visit(first, 'a')
    await Promise.all([prewarmer.warm(first, second), prewarmer.warm(second, third)])
    expect([...tiers(second, 'br'), ...tiers(third, 'br')]).toEqual(['cold', 'hot'])
  })

  it('stops while the cold tier hangs', async () => {
    const { deploy, visit, prewarmer, tiers, cold } = await rig()
    const [before, after] = [await deploy(['a']), await deploy(['a'])]
    await visit(before, 'a')
    await expect.poll(() => cold.openReads).toBe(0)
    const release = cold.holdAfter(0)
    const warming = prewarmer.warm(before, after)
    await expect.poll(() => cold.openReads).toBe(1)
    await Promise.all([prewarmer.stop(), warming])
    expect(tiers(after, 'br')).toEqual(['cold'])
    release()
  })
})
