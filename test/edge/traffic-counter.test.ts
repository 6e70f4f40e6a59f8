import { describe, expect, it } from 'vitest'
import { TrafficCounter } from '../../src/edge/traffic-counter.ts'

const blog = (target = '/') => ({ site: 'did:web:a/blog', target })
const refuse = () => Promise.reject(new Error('away'))

async function flushed(counter) {
  const batches = []
  await counter.flush(async (batch) => batches.push(batch))
  return batches
}

describe('TrafficCounter', () => {
  it('counts classes, bytes and missing paths without their query, and gives each count once', async () => {
    const counter = new TrafficCounter()
    for (const status of [200, 206, 304, 401, 503]) counter.count(blog(), status, 10)
    for (const target of ['/gone?key=secret', '/gone', '/x#y']) counter.count(blog(target), 404, 1)
    counter.count({ site: undefined, target: '/health' }, 200, 5)
    const counts = { bytes: 53, status2xx: 2, status3xx: 1, status4xx: 4, status5xx: 1 }
    expect(await flushed(counter)).toEqual([
      [{ did: 'did:web:a', name: 'blog', at: expect.any(Date), ...counts, missing: { '/gone': 2, '/x': 1 } }],
    ])
    expect(await flushed(counter)).toEqual([])
  })

  it('keeps counts through an outage, each in its own hour', async () => {
    let minutes = 0
    const counter = new TrafficCounter(() => new Date(minutes * 60_000))
    for (minutes = 10; minutes <= 120; minutes += 10) {
      counter.count(blog(), 200, 1)
      await expect(counter.flush(refuse)).rejects.toThrow('away')
    }
    counter.count(blog(), 200, 1)
    const byHour = [0, 0, 0]
    for (const { at, status2xx } of (await flushed(counter)).flat()) byHour[at.getUTCHours()] += status2xx
    expect(byHour).toEqual([6, 6, 1])
  })

  it('does not repeat the batches that were stored before a failure', async () => {
    const counter = new TrafficCounter()
    for (let site = 0; site < 1200; site++) counter.count({ site: `did:web:a/${site}`, target: '/' }, 200, 1)
    const stored = []
    await expect(
      counter.flush(async (batch) => (stored.length > 0 ? refuse() : stored.push(...batch))),
    ).rejects.toThrow()
    stored.push(...(await flushed(counter)).flat())
    expect([stored.length, new Set(stored.map(({ name }) => name)).size]).toEqual([1200, 1200])
  })

  it('bounds what a scanner can make it hold, and still counts every request', async () => {
    const counter = new TrafficCounter()
    for (let index = 0; index < 1000; index++) counter.count(blog(`/${index}/${'x'.repeat(5000)}`), 404, 0)
    const [[{ missing, status4xx }]] = await flushed(counter)
    expect(status4xx).toBe(1000)
    expect(Object.keys(missing).map((path) => path.length)).toEqual(Array(50).fill(200))
  })
})
