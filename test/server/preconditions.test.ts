import { afterAll, beforeAll, expect, it } from 'vitest'
import { startFenlight } from '../support/fenlight.ts'

let cdn
const known = {}
const get = (headers, site = 'file') => cdn.visit(site, '/a.bin', { headers })
const modifiedAt = ({ headers }) => Date.parse(headers['last-modified'])

beforeAll(async () => {
  cdn = await startFenlight()
  await cdn.deploy('file', { 'a.bin': '0123456789' })
  const { etag, 'last-modified': date } = (await get()).headers
  Object.assign(known, { ETAG: etag, DATE: date })
})
afterAll(() => cdn?.stop())

const [PAST, FUTURE] = ['Sun, 06 Nov 1994 08:49:37 GMT', 'Fri, 01 Jan 2100 00:00:00 GMT']
const range = 'bytes=4-'

it.each([
  [{ 'if-match': 'ETAG' }, 200],
  [{ 'if-match': '"other", ETAG', range }, 206],
  [{ 'if-match': '*' }, 200],
  [{ 'if-match': 'W/ETAG' }, 412],
  [{ 'if-match': '"other"', range }, 412],
  [{ 'if-match': '"other"', 'if-none-match': 'ETAG' }, 412],
  [{ 'if-match': 'ETAG', 'if-unmodified-since': PAST }, 200],
  [{ 'if-unmodified-since': 'DATE', range }, 206],
  [{ 'if-unmodified-since': PAST }, 412],
  [{ 'if-unmodified-since': 'Sunday, 06-Nov-94 08:49:37 GMT' }, 412],
  [{ 'if-unmodified-since': 'Sun Nov  6 08:49:37 1994' }, 412],
  [{ 'if-unmodified-since': '1994' }, 200],
  [{ 'if-none-match': '"other", W/ETAG' }, 304],
  [{ 'if-none-match': '"other"', 'if-modified-since': FUTURE }, 200],
  [{ 'if-modified-since': 'DATE' }, 304],
  [{ 'if-modified-since': FUTURE, range }, 304],
  [{ 'if-modified-since': PAST }, 200],
  [{ 'if-modified-since': '2100' }, 200],
  [{ 'if-range': 'DATE', range }, 206],
  [{ 'if-range': FUTURE, range }, 200],
  [{ 'if-range': 'W/ETAG', range }, 200],
])('answers %j with %i', async (conditions, status) => {
  const headers = Object.entries(conditions).map(([name, value]) => [
    name,
    value.replace(/ETAG|DATE/, (key) => known[key]),
  ])
  expect((await get(Object.fromEntries(headers))).status).toBe(status)
})

it('applies no condition to an error page', async () => {
  await cdn.deploy('lost', { '404.html': 'gone' })
  const { status, headers } = await get({ 'if-match': '"other"', 'if-modified-since': FUTURE }, 'lost')
  expect([status, headers['last-modified']]).toEqual([404, undefined])
})

it('lets other origins read the range headers', async () => {
  for (const headers of [{ range }, { range: 'bytes=99-' }, { 'if-match': '"other"' }]) {
    expect((await get(headers)).headers['access-control-expose-headers']).toMatch(/Accept-Ranges.*Content-Range.*ETag/)
  }
})

it('dates every change later than the last, however quick, and never in the future', async () => {
  await cdn.deploy('older', { 'a.bin': 'older' })
  await cdn.deploy('quick', { 'a.bin': 'first' })
  await cdn.api('PUT', '/domains/shop.test', { site: 'quick' })
  const changes = [
    ['second', () => cdn.deploy('quick', { 'a.bin': 'second' })],
    ['third', () => cdn.deploy('quick', { 'a.bin': 'third' })],
    ['second', () => cdn.api('POST', '/sites/quick/rollback')],
    ['older', () => cdn.api('PUT', '/domains/shop.test', { site: 'older' })],
  ]
  for (const [text, change] of changes) {
    const before = await get({}, 'shop.test')
    await change()
    const after = await get({ 'if-modified-since': before.headers['last-modified'] }, 'shop.test')
    expect(after.text).toBe(text)
    expect(modifiedAt(after)).toBeGreaterThanOrEqual(modifiedAt(before))
    expect(modifiedAt(after)).toBeLessThanOrEqual(Date.parse(after.headers.date))
  }
})

it('dates a deploy later than the mapping of a domain in the same second', async () => {
  await cdn.deploy('mapped', { 'a.bin': 'first' })
  await cdn.api('PUT', '/domains/late.test', { site: 'file' })
  await cdn.api('PUT', '/domains/late.test', { site: 'mapped' })
  let since
  const revalidate = async () => {
    since = { 'if-modified-since': (await get({}, 'late.test')).headers['last-modified'] }
    return (await get(since, 'late.test')).status
  }
  await expect.poll(revalidate).toBe(304)
  await cdn.deploy('mapped', { 'a.bin': 'second' })
  expect((await get(since, 'late.test')).text).toBe('second')
})
