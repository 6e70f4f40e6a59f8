import { describe, expect, it } from 'vitest'
import { Unavailable } from '../../src/async/unavailable.ts'
import { AnswerCache } from '../../src/edge/answer-cache.ts'
import { FairShare } from '../../src/edge/fair-share.ts'
import { FileAnswer } from '../../src/edge/send/file-answer.ts'
import { StreamLimit, TooManyStreams } from '../../src/edge/send/stream-limit.ts'
import { TrustedProxies } from '../../src/net/forwarded.ts'
import { build, named } from '../site/harness.ts'

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))

describe('cached answers', () => {
  const request = (index) => ({ method: 'GET', url: `/${index}`, headers: { host: 'a.test' } })
  const form = { etag: '"a"', size: 1, peek: () => ({ tier: 'hot', body: Buffer.from('a') }) }
  function fill(headerBytes) {
    const cache = new AnswerCache(100_000)
    const answers = times(50, () => new FileAnswer(200, { 'x-a': 'a'.repeat(headerBytes) }, { identity: form }, false))
    for (const [index, answer] of answers.entries()) cache.set(request(index), { answer, dependsOn: [] })
    return { answers, kept: () => times(50, (index) => index).filter((index) => cache.get(request(index))) }
  }

  it('are bounded by their bytes, and the newest stay', () => {
    expect(fill(10).kept()).toHaveLength(50)
    expect(fill(30_000).kept()).toEqual([47, 48, 49])
  })

  it('count the heads that are built later', () => {
    const { answers, kept } = fill(30_000)
    answers[49].send({ request: request(49), send() {} })
    expect(kept()).toEqual([48, 49])
  })
})

describe("a site's share of the event loop", () => {
  const costly = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10)

  it('lets other sites go first once it is used up, and keeps the order of its own', async () => {
    const share = new FairShare()
    const order = []
    const run = (site, index) => share.run(site, () => order.push(`${site} ${index}`) && costly())
    await Promise.all([...times(3, (index) => run('slow', index)), run('other', 0)])
    expect(order).toEqual(['slow 0', 'other 0', 'slow 1', 'slow 2'])
  })

  it('bounds how many wait', async () => {
    const share = new FairShare()
    const results = await Promise.allSettled([share.run('a', costly), ...times(2005, () => share.run('a', () => {}))])
    expect(results.filter(({ reason }) => reason instanceof Unavailable)).toHaveLength(5)
  })
})

it("bounds one client's streams, until one of them ends", async () => {
  const streams = new StreamLimit(new TrustedProxies())
  const from = (remoteAddress) => ({ headers: {}, socket: { remoteAddress } })
  const ends = []
  const running = times(400, () => streams.run(from('192.0.2.1'), () => new Promise((end) => ends.push(end))))
  await expect(streams.run(from('::ffff:192.0.2.1'), async () => {})).rejects.toThrow(TooManyStreams)
  await streams.run(from('192.0.2.2'), async () => {})
  ends[0]()
  await running[0]
  await streams.run(from('192.0.2.1'), async () => {})
})

describe('a listing', () => {
  const listing = { directoryListing: true }

  it('has each file and subfolder once, however their names sort', async () => {
    const paths = ['a/b/1', 'a/b/c/2', 'a/b.txt', 'a/b-c/3', 'a/b0', 'a/😀/4', 'a/\ufb01', 'a.txt', 'a0/5', '_headers']
    const { folders } = (await build(named(...paths), listing)).site
    expect([...folders.namesIn('/a/')].sort()).toEqual(['b-c/', 'b.txt', 'b/', 'b0', '😀/', '\ufb01'])
    expect([...folders.namesIn('/')]).toEqual(['a.txt', 'a/', 'a0/'])
    expect(['/a/b/c/', '/a/b.txt/', '/b/'].map((folder) => folders.has(folder))).toEqual([true, false, false])
  })

  it('of long paths is cut, and says so', async () => {
    const folder = 'd/'.repeat(450)
    const { get } = await build(named(...times(3000, (index) => folder + index)), listing)
    const { html } = get(`/${folder}`)
    expect(html).toContain('more that are not listed')
    expect(html.length).toBeLessThan(1_000_000)
  })
})
