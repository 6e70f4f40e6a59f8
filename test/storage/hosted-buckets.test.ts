import { randomBytes } from 'node:crypto'
import { buffer, text } from 'node:stream/consumers'
import { describe, expect, it, onTestFinished } from 'vitest'
import { S3Store, StorageUnavailable } from '../../src/storage/index.ts'
import { retryWhileThrottled, Throttled } from '../../src/storage/s3-throttling.ts'
import { DENIED, NOT_IMPLEMENTED, SLOW_DOWN, startStrictBucket } from '../support/strict-bucket.ts'
import { MIB } from './fixture.ts'

async function open(habits) {
  const bucket = await startStrictBucket(habits)
  const store = new S3Store({ ...bucket.options, prefix: 'ours' })
  onTestFinished(() => store.close())
  return { bucket, store }
}

describe('a bucket that limits writes to a key', () => {
  it.each([0, 1000])('gets one write for many of the same %i bytes', async (size) => {
    const { bucket, store } = await open({ writeGapMs: 3_600_000 })
    const bytes = randomBytes(size)
    await Promise.all(Array.from({ length: 20 }, () => store.put('key', bytes)))
    expect(bucket).toMatchObject({ throttled: 19, versions: [{ bytes }] })
  })

  it.each(['rotten', 'whole and more', 'who'])('still has %j replaced', async (before) => {
    const { store } = await open({ writeGapMs: 1000 })
    await store.put('key', Buffer.from(before))
    await store.put('key', Buffer.from('whole'))
    expect(await text(await store.read('key'))).toBe('whole')
  })

  it('takes an upload in parts from two writers', async () => {
    const { store } = await open({ writeGapMs: 1000 })
    const bytes = randomBytes(9 * MIB)
    await Promise.all([store.put('key', bytes), store.put('key', bytes)])
    expect((await buffer(await store.read('key'))).equals(bytes)).toBe(true)
  })
})

describe('SlowDown', () => {
  it('is not waited out for a visitor', async () => {
    const { bucket, store } = await open()
    bucket.intercept = () => SLOW_DOWN
    await expect(store.read('key')).rejects.toThrow(StorageUnavailable)
    expect(bucket.throttled).toBeLessThanOrEqual(3)
  })

  it('fails at once if the wait that it names is too long', async () => {
    const { bucket, store } = await open()
    bucket.intercept = () => ({ ...SLOW_DOWN, headers: { 'retry-after': '3600' } })
    await expect(store.deletePrefix('key')).rejects.toThrow('keeps asking for fewer requests (503 SlowDown)')
    expect(bucket.throttled).toBe(1)
  })

  it('is waited out only up to a deadline', async () => {
    const throttled = new Throttled('503 SlowDown', 0)
    await expect(retryWhileThrottled(() => Promise.reject(throttled), 1600)).rejects.toBe(throttled)
  })

  it('is no longer waited out once the caller has left', async () => {
    const { bucket, store } = await open()
    bucket.intercept = ({ method }) => method === 'PUT' && { ...SLOW_DOWN, headers: { 'retry-after': '25' } }
    const leaving = new AbortController()
    const writing = store.put('key', Buffer.alloc(1), leaving.signal)
    await expect.poll(() => bucket.throttled).toBe(1)
    leaving.abort(new Error('left'))
    await expect(writing).rejects.toThrow('left')
  })
})

describe('erasing', () => {
  async function filled(habits = { versioned: true }) {
    const { bucket, store } = await open(habits)
    for (const key of ['a', 'a', 'a.br', 'b']) await store.put(key, Buffer.alloc(10))
    return { bucket, store, left: () => bucket.versions.map(({ key, bytes }) => (bytes ? key : `${key} deleted`)) }
  }

  it('removes every version and delete marker, and no other key', async () => {
    const { store, left } = await filled()
    expect(await store.erasePrefix('a')).toEqual({ freedBytes: 30, retainedBytes: 0 })
    expect(left()).toEqual(['ours/b'])
  })

  it('finishes an erasure that had only hidden the objects', async () => {
    const { store, left } = await filled()
    expect(await store.deletePrefix('a')).toBe(2)
    expect(left()).toHaveLength(6)
    expect(await store.erasePrefix('a')).toEqual({ freedBytes: 30, retainedBytes: 0 })
    expect(left()).toEqual(['ours/b'])
  })

  it.each([
    ['listed', ({ query }) => query.has('versions'), { freedBytes: 0, retainedBytes: 20 }],
    ['deleted', ({ query }) => query.has('versionId'), { freedBytes: 0, retainedBytes: 30 }],
    ['all deleted', ({ query }) => query.get('versionId') === '1', { freedBytes: 20, retainedBytes: 10 }],
  ])('hides the objects and says what stays, if versions may not be %s', async (_, isDenied, erased) => {
    const { bucket, store } = await filled()
    bucket.intercept = (call) => isDenied(call) && DENIED
    expect(await store.erasePrefix('a')).toEqual(erased)
    expect([await store.read('a'), await store.read('a.br')]).toEqual([undefined, undefined])
  })

  it('does not take an outage for a refusal', async () => {
    const { bucket, store } = await filled()
    bucket.intercept = ({ query }) => query.has('versionId') && { status: 500 }
    await expect(store.erasePrefix('a')).rejects.toThrow(StorageUnavailable)
  })

  it('needs no calls about versions from a bucket that has none', async () => {
    const { bucket, store } = await filled({})
    bucket.intercept = ({ query }) => query.has('versions') && NOT_IMPLEMENTED
    expect(await store.erasePrefix('a')).toEqual({ freedBytes: 20, retainedBytes: 0 })
    expect(await store.erasePrefix('a')).toEqual({ freedBytes: 0, retainedBytes: 0 })
  })
})
