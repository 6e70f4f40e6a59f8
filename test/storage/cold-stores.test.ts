import { randomBytes } from 'node:crypto'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { afterAll, describe, expect, it, onTestFinished } from 'vitest'
import { FolderStore, S3Store } from '../../src/storage/index.ts'
import { startS3 } from '../support/s3.ts'
import { tempFolder } from '../support/temp.ts'

const s3 = await startS3()
afterAll(() => s3.stop())

const stores = {
  folder: () => new FolderStore(tempFolder()),
  s3: () => {
    const store = new S3Store({ ...s3, forcePathStyle: true, prefix: randomBytes(4).toString('hex') })
    onTestFinished(() => store.close())
    return store
  },
}

const sourceOf = (bytes, size = bytes.length) => ({
  size,
  open: ({ start, end }) => Readable.from([bytes.subarray(start, end + 1)]),
})

async function keysOf(store, prefix) {
  const keys = []
  for await (const { key, size } of store.list(prefix)) keys.push(`${key}:${size}`)
  return keys.sort()
}

describe.each(Object.entries(stores))('the %s store', (_, create) => {
  it.each([0, 1, 70_000, 17 * 2 ** 20])('keeps %i bytes, from a buffer or a source', async (size) => {
    const store = create()
    const bytes = randomBytes(size)
    await store.put('a/buffer', bytes)
    await store.put('a/source', sourceOf(bytes))
    expect((await buffer(await store.read('a/buffer'))).equals(bytes)).toBe(true)
    expect((await buffer(await store.read('a/source'))).equals(bytes)).toBe(true)
  })

  it('reads a range, and gives undefined for a missing key', async () => {
    const store = create()
    await store.check()
    await store.put('digits', Buffer.from('0123456789'))
    expect(String(await buffer(await store.read('digits', { range: { start: 2, end: 4 } })))).toBe('234')
    expect(await store.read('absent')).toBeUndefined()
  })

  it('lists and deletes by a string prefix', async () => {
    const store = create()
    for (const key of ['b/ab/abc', 'b/ab/abc.1.br', 'b/ab/abd', 'b/ac/a', 'c']) await store.put(key, Buffer.from('xy'))
    expect(await keysOf(store, 'b/a')).toEqual(['b/ab/abc.1.br:2', 'b/ab/abc:2', 'b/ab/abd:2', 'b/ac/a:2'])
    expect(await store.deletePrefix('b/ab/abc')).toBe(2)
    expect(await store.deletePrefix('none/such')).toBe(0)
    await store.sweep(new Date(Date.now() + 60_000))
    expect(await keysOf(store, '')).toEqual(['b/ab/abd:2', 'b/ac/a:2', 'c:2'])
  })

  it('stores nothing from a source that is cut short, or when aborted', async () => {
    const store = create()
    await expect(store.put('short', sourceOf(Buffer.alloc(5), 6))).rejects.toThrow('gave 5 bytes where 6')
    await expect(store.put('aborted', Buffer.alloc(5), AbortSignal.abort())).rejects.toThrow(/abort/i)
    expect(await keysOf(store, '')).toEqual([])
  })
})
