import { createHash } from 'node:crypto'
import { PassThrough } from 'node:stream'
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest'
import { startFenlight, tarOf } from '../support/fenlight.ts'

const HASH = createHash('sha256').update('page').digest('hex')

let server
beforeAll(async () => {
  server = await startFenlight({ env: { MAX_FILES: '30000' } })
  await server.deploy('blog', { 'index.html': 'page' })
})
afterAll(() => server?.stop())

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join()
const listed = (count, folder = '') => times(count, (index) => JSON.stringify({ path: folder + index, hash: HASH }))

it.each([
  ['an empty entry', 'deploys', () => '{"files":[{},', 400, /^files.0.path/],
  ['a bad hash', 'missing-blobs', () => `{"hashes":["${HASH}","x",`, 400, /^hashes.1: expected a SHA-256/],
  ['deep nesting', 'deploys', () => `{"files":[${'['.repeat(2000)}`, 400, /1,000 values/],
  ['many keys', 'rollback', () => `{${times(2000, (index) => `"${index}":0`)}`, 400, /1,000 values/],
  ['long settings', 'deploys', () => `{"settings":{"headers":[${times(2000, () => '{}')}`, 400, /1,000 values/],
  ['a long string', 'deploys', () => `{"files":[{"path":"${'a'.repeat(300_000)}`, 413, /262,144 characters/],
  ['too many files', 'deploys', () => `{"files":[${listed(30_001)},`, 413, /limit of 30,000 files/],
  ['too many long paths', 'deploys', () => `{"files":[${listed(26_000, 'a'.repeat(1000))}`, 413, /24 MiB of paths/],
])('refuses %s without waiting for the rest of the body', async (_, call, start, status, message) => {
  const body = new PassThrough()
  body.write(start())
  onTestFinished(() => body.destroy())
  const answer = await server.api('POST', `/sites/blog/${call}`, body)
  expect([answer.status, answer.json.message]).toEqual([status, expect.stringMatching(message)])
})

it('takes the largest settings', async () => {
  const headers = Array(50).fill({ name: 'x-long', value: 'v'.repeat(1000), path: `/${'p'.repeat(499)}` })
  const settings = { headers, indexFiles: Array(10).fill('index.html'), cleanUrls: true, spaMode: 'index.html' }
  expect((await server.api('PUT', '/sites/blog/settings', settings)).json.settings).toEqual(settings)
})

it('lets large deploys take turns, and a small one pass them', async () => {
  const listing = Buffer.from(`{"files":[${listed(3000, 'a'.repeat(400))}]}`)
  const stalled = new PassThrough()
  stalled.write(listing.subarray(0, -1))
  const large = [stalled, listing, listing].map((body) => server.api('POST', '/sites/blog/deploys', body))
  expect((await server.api('PUT', '/sites/small', await tarOf({ 'index.html': 'small' }))).status).toBe(200)
  stalled.end(listing.subarray(-1))
  expect((await Promise.all(large)).map(({ status }) => status)).toEqual([200, 200, 200])
})
