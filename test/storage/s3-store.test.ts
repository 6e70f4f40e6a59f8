import { randomBytes } from 'node:crypto'
import { createServer } from 'node:http'
import { Readable } from 'node:stream'
import { afterAll, expect, it, onTestFinished } from 'vitest'
import { S3Store, StorageUnavailable } from '../../src/storage/index.ts'
import { listen } from '../support/ports.ts'
import { startRelay } from '../support/relay.ts'
import { startS3 } from '../support/s3.ts'
import { bytesOf, KIB, MIB, setUp } from './fixture.ts'

const s3 = await startS3()
afterAll(() => s3.stop())

function storeAt(port, options = {}) {
  const prefix = randomBytes(4).toString('hex')
  const store = new S3Store({ ...s3, endpoint: `http://127.0.0.1:${port}`, forcePathStyle: true, prefix, ...options })
  onTestFinished(() => store.close())
  return store
}

async function relayed(options) {
  const relay = await startRelay(s3.port)
  onTestFinished(() => relay.stop())
  return { relay, cold: storeAt(relay.port, options) }
}

/** For the answers that the test server never gives. */
async function storeAnswering(handler, options) {
  const server = createServer(handler)
  onTestFinished(() => void server.close().closeAllConnections())
  return storeAt(await listen(server), options)
}

it('takes a missing bucket for an outage, not a miss, and can create it', async () => {
  const store = storeAt(s3.port, { bucket: 'absent' })
  await expect(store.read('key')).rejects.toThrow(StorageUnavailable)
  await expect(store.check()).rejects.toThrow('The S3 bucket absent does not exist')
  await Promise.all([store.ensureBucket(), store.ensureBucket()])
  expect(await store.read('key')).toBeUndefined()
})

it('says when it is denied', async () => {
  const store = await storeAnswering((_, response) => response.writeHead(403).end())
  await expect(store.check()).rejects.toThrow('denied access')
  await expect(store.read('key')).rejects.toThrow(StorageUnavailable)
})

it('lists past the first page', async () => {
  const store = storeAt(s3.port, { prefix: 'paged' })
  for (let index = 0; index < 1005; index++) {
    await fetch(`${s3.endpoint}/${s3.bucket}/paged/${index}`, { method: 'PUT', body: Buffer.alloc(1) })
  }
  const keys = new Set()
  for await (const { key } of store.list('')) keys.add(key)
  expect(keys.size).toBe(1005)
})

it('aborts a multipart upload that fails', async () => {
  const calls = []
  const record = ({ method, url }) => calls.push(`${method} ${url.includes('uploadId=') ? 'upload' : 'object'}`)
  s3.server.on('request', record)
  onTestFinished(() => void s3.server.off('request', record))
  const store = storeAt(s3.port)
  const open = ({ start }) => Readable.from([Buffer.alloc(start === 0 ? 8 * MIB : 1)])
  await expect(store.put('large', { size: 9 * MIB, open })).rejects.toThrow('The source gave 1 bytes')
  expect(calls).toEqual(['POST object', 'PUT upload', 'DELETE upload'])
})

it('sweeps old multipart uploads, page by page', async () => {
  const aborted = []
  const upload = (id, year) =>
    `<Upload><Key>k</Key><UploadId>${id}</UploadId><Initiated>${year}-01-01T00:00:00Z</Initiated></Upload>`
  const more = '<IsTruncated>true</IsTruncated><NextKeyMarker>k</NextKeyMarker>'
  const store = await storeAnswering(({ method, url }, response) => {
    const query = new URLSearchParams(url.split('?')[1])
    if (method === 'DELETE') aborted.push(query.get('uploadId'))
    const page = query.has('key-marker') ? upload('older', 2019) : more + upload('old', 2020) + upload('new', 2022)
    response.end(method === 'GET' ? `<ListMultipartUploadsResult>${page}</ListMultipartUploadsResult>` : '')
  })
  await store.sweep(new Date('2021-01-01'))
  expect(aborted).toEqual(['old', 'older'])
})

it('refuses a whole object given for a range', async () => {
  const store = await storeAnswering((_, response) => response.end('0123456789'))
  await expect(store.read('key', { range: { start: 2, end: 3 } })).rejects.toThrow(StorageUnavailable)
})

it('fails a body that stalls', async () => {
  const store = await storeAnswering((_, response) => response.writeHead(200, { 'content-length': 9 }).write('x'), {
    timeoutMs: 1000,
  })
  await expect(bytesOf(await store.read('key'))).rejects.toThrow('stalled for 1000 ms')
})

it.each(['cut', 'freeze'])('serves what is cached after a %s, fails the rest, and recovers', async (fault) => {
  const { relay, cold } = await relayed({ timeoutMs: 1500 })
  const rig = await setUp({ cold })
  const cached = [await rig.add('a.html', KIB), await rig.add('a.mp4', MIB)]
  const others = [await rig.add('b.html', KIB), await rig.add('b.mp4', MIB)]
  const readAll = (refs) => Promise.all(refs.map((ref) => rig.read(ref)))
  await readAll(cached)
  relay[fault]()
  expect(await readAll(cached)).toEqual(['hot', 'warm'])
  await Promise.all([
    ...others.map((ref) => expect(rig.read(ref)).rejects.toThrow(StorageUnavailable)),
    expect(cold.check()).rejects.toThrow('is unreachable'),
  ])
  relay.restore()
  expect(await readAll(others)).toEqual(['cold', 'cold'])
})

it.each([{}, false])('frees its socket when the last reader leaves (warm: %j)', async (warm) => {
  let sockets = 0
  const cold = await storeAnswering(
    ({ socket }, response) => {
      sockets++
      socket.once('close', () => sockets--)
      response.writeHead(200, { 'content-length': 9 * MIB }).write(Buffer.alloc(MIB))
    },
    { timeoutMs: 600_000 },
  )
  const { cache } = await setUp({ cold, warm })
  const { body } = await cache.read({ key: 'film.mp4', size: 9 * MIB, sha256: '0'.repeat(64) })
  expect(sockets).toBe(1)
  body.destroy()
  await expect.poll(() => sockets).toBe(0)
})

it('frees its socket when a read is aborted before the answer', async () => {
  const { relay, cold } = await relayed({ timeoutMs: 600_000 })
  const { cache } = await setUp({ cold })
  relay.freeze()
  const leaving = new AbortController()
  const reading = cache.read({ key: 'page', size: KIB, sha256: '0'.repeat(64) }, { signal: leaving.signal })
  await expect.poll(relay.connections).toBe(1)
  leaving.abort()
  await expect(reading).rejects.toMatchObject({ name: 'AbortError' })
  await expect.poll(relay.connections).toBe(0)
})

it.each(['cut', 'freeze'])('gives up an upload after a %s', async (fault) => {
  const { relay, cold } = await relayed({ timeoutMs: 100 })
  relay[fault]()
  await expect(cold.put('key', Buffer.alloc(1))).rejects.toThrow(StorageUnavailable)
})
