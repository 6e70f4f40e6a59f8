import { setImmediate } from 'node:timers/promises'
import { describe, expect, it, vi } from 'vitest'
import { backOffMs } from '../../src/async/back-off.ts'
import { inParallel } from '../../src/async/parallel.ts'
import { coalesce, lazy, SingleFlight } from '../../src/async/single-flight.ts'

describe('inParallel', () => {
  it('keeps the order, and never passes its concurrency', async () => {
    let [running, most] = [0, 0]
    const doubled = await inParallel(new Set([5, 1, 3, 2]), 2, async (turns) => {
      most = Math.max(most, ++running)
      for (let turn = 0; turn < turns; turn++) await setImmediate()
      running--
      return turns * 2
    })
    expect([doubled, most]).toEqual([[10, 2, 6, 4], 2])
  })

  it('starts nothing after a failure, and throws once the rest has ended', async () => {
    const ended = []
    const work = async (item) => {
      if (item === 'bad') throw new Error(item)
      await setImmediate()
      ended.push(item)
    }
    await expect(inParallel(['slow', 'bad', 'never'], 2, work)).rejects.toThrow('bad')
    expect(ended).toEqual(['slow'])
  })
})

it('shares a load by its key, and only while it is under way', async () => {
  const flight = new SingleFlight()
  let loads = 0
  const load = async () => ++loads
  expect(await Promise.all(['a', 'a', 'b'].map((key) => flight.run(load, key)))).toEqual([1, 1, 2])
  expect(flight.pending('a')).toBeUndefined()
  expect(await flight.run(load, 'a')).toBe(3)
})

it('gives callers that come during a run one more run, even after a failure', async () => {
  const runs = []
  const run = coalesce(() => new Promise((resolve, reject) => runs.push({ resolve, reject })))
  const first = run()
  await setImmediate()
  const later = [run(), run()]
  await setImmediate()
  expect(runs).toHaveLength(1)
  runs[0].reject(new Error('first'))
  await expect(first).rejects.toThrow('first')
  await setImmediate()
  runs[1].resolve('second')
  expect([await Promise.all(later), runs.length]).toEqual([['second', 'second'], 2])
})

it('keeps a lazy value, but not a failure', async () => {
  const load = vi.fn().mockRejectedValueOnce(new Error('first')).mockResolvedValue('second')
  const get = lazy(load)
  await expect(get()).rejects.toThrow('first')
  expect([await get(), await get(), load.mock.calls.length]).toEqual(['second', 'second', 2])
})

it('doubles a back-off up to its longest', () => {
  const pauses = [0, 1, 2, 3, 5000].map((failures) => backOffMs({ firstMs: 100, longestMs: 500 }, failures))
  expect(pauses).toEqual([100, 200, 400, 500, 500])
})
