import { describe, expect, it } from 'vitest'
import { Unavailable } from '../../../src/async/unavailable.ts'
import { batched } from '../../../src/edge/lookup/batch.ts'
import { ReadThroughCache } from '../../../src/edge/lookup/read-through-cache.ts'

/** Look-ups whose loads end when the test says so. */
function setUp(maxWeight = 10) {
  const loads = []
  const source = {
    reachable: true,
    isUp: true,
    async catchUp() {
      source.reachable = source.isUp
    },
  }
  const cache = new ReadThroughCache({
    load: (key) => new Promise((resolve, reject) => loads.push({ key, resolve, reject })),
    source,
    maxWeight,
  })
  function learn(key, value) {
    const entry = cache.get(key)
    loads.at(-1).resolve(value)
    return entry
  }
  return { cache, loads, source, learn }
}

describe('look-ups', () => {
  it('share one load, and then need none, for what exists and what does not', async () => {
    const { cache, loads } = setUp()
    const entries = Promise.all(['a', 'a', 'b', 'b'].map((key) => cache.get(key)))
    loads[0].resolve('A')
    loads[1].resolve(null)
    expect((await entries).map((entry) => entry.value)).toEqual(['A', 'A', null, null])
    expect([(await cache.get('a')).value, (await cache.get('b')).value, loads.length]).toEqual(['A', null, 2])
  })

  it.each(['old', null])('do not keep %j from a slow load that began before a change', async (old) => {
    const { cache, loads, learn } = setUp()
    const slow = cache.get('a')
    cache.invalidate('a')
    await learn('a', 'new')
    loads[0].resolve(old)
    expect((await slow).validity.stale).toBe(true)
    expect((await cache.get('a')).value).toBe('new')
  })

  it('keep a load that overlapped a change for an outage, and for nothing else', async () => {
    const { cache, loads, source } = setUp()
    const overlapping = cache.get('a')
    cache.invalidate('a')
    loads[0].resolve('shown')
    await overlapping
    void cache.get('a')
    expect(loads).toHaveLength(2)
    source.reachable = false
    expect(await cache.get('a')).toEqual({ value: 'shown', validity: { stale: true } })
  })

  it.each([
    ['it was forgotten', ({ cache }) => cache.forget('a')],
    ['a later load found nothing', ({ learn }) => learn('a', null)],
  ])('do not keep a slow load if %s', async (_, meanwhile) => {
    const context = setUp()
    const { cache, loads, source } = context
    const slow = cache.get('a')
    cache.invalidate('a')
    await meanwhile(context)
    loads[0].resolve('deleted')
    await slow
    source.reachable = false
    await expect(cache.get('a')).rejects.toThrow(Unavailable)
  })

  it.each([new Unavailable('The queue is full'), new Error('statement timeout')])(
    'give no earlier answer while the source is up: %s',
    async (error) => {
      const { cache, loads, learn } = setUp()
      await learn('a', 'open to all')
      cache.invalidate('a')
      const failing = cache.get('a')
      loads.at(-1).reject(error)
      await expect(failing).rejects.toThrow(Unavailable)
    },
  )

  it('mark an entry stale when it changes, and when it is evicted', async () => {
    const { cache, learn } = setUp(2)
    const [a, b, c] = [await learn('a', 1), await learn('b', 2), await learn('c', 3)]
    cache.invalidate('b')
    expect([a, b, c].map((entry) => entry.validity.stale)).toEqual([true, true, false])
  })

  it('are not pushed out by unknown names', async () => {
    const { cache, learn } = setUp(2)
    await learn('real', 1)
    for (let n = 0; n < 100; n++) await learn(`made-up-${n}`, null)
    expect(cache.peek('real')).toBe(1)
  })

  it('wait for a slow load until the source is known to be unavailable', async () => {
    const { cache, source, learn } = setUp()
    await learn('a', 'old')
    cache.invalidate('a')
    const waiting = cache.get('a')
    source.reachable = false
    expect(await waiting).toEqual({ value: 'old', validity: { stale: true } })
  })

  it('give the last answer while the source fails, and never "no such thing"', async () => {
    const { cache, loads, source, learn } = setUp()
    await learn('a', 'A')
    await learn('absent', null)
    await learn('deleted', 'D')
    cache.invalidate('a')
    cache.forget('deleted')
    const during = cache.get('a')
    source.isUp = false
    loads.at(-1).reject(new Error('connection refused'))
    expect((await during).value).toBe('A')

    expect((await cache.get('a')).value).toBe('A')
    for (const key of ['absent', 'deleted', 'never asked']) await expect(cache.get(key)).rejects.toThrow(Unavailable)
    expect(loads).toHaveLength(4)
  })
})

describe('a batched query', () => {
  it('answers a flood with a few queries, one at a time', async () => {
    const sizes = []
    let running = 0
    const lookUp = batched(async (keys) => {
      sizes.push(keys.length)
      expect(++running).toBe(1)
      await new Promise(setImmediate)
      running--
      return new Map([['7', 'seven']])
    })
    const answers = await Promise.all(Array.from({ length: 1001 }, (_, n) => lookUp(String(n))))
    expect(answers.filter(Boolean)).toEqual(['seven'])
    expect(sizes).toEqual([1, 500, 500])
  })

  it('refuses what would not fit its queue', async () => {
    const lookUp = batched(async () => new Map())
    const results = await Promise.allSettled(Array.from({ length: 5100 }, (_, n) => lookUp(String(n))))
    expect(results.filter((result) => result.reason instanceof Unavailable)).toHaveLength(99)
  })
})
