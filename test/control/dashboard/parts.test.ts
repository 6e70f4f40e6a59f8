import { expect, it } from 'vitest'
// Built, since it starts a thread from the file beside it.
import { chooseFiles } from '../../../dist/control/dashboard/upload/choose.js'
import { Chart } from '../../../src/control/dashboard/ui/chart.tsx'
import { bareUrl, formatShare } from '../../../src/control/dashboard/ui/format.ts'

it("keeps one owner's flood of uploads out of another's way", async () => {
  const choose = (owner) =>
    chooseFiles(owner, ['index.html', '.env']).then(
      ({ kept }) => kept,
      ({ code }) => code,
    )
  const flood = Array.from({ length: 30 }, () => choose('did:web:flood.test'))
  expect(await choose('did:web:calm.test')).toEqual([true, false])
  expect((await Promise.all(flood)).filter((outcome) => outcome === 'RateLimitExceeded')).toHaveLength(26)
  expect(await choose('did:web:flood.test')).toEqual([true, false])
})

it.each([
  [0, 0, '–'],
  [0, 10, '0%'],
  [1, 100_000, '<0.1%'],
  [1, 3, '33.3%'],
])('shows %i of %i as %s', (part, whole, shown) => expect(formatShare(part, whole)).toBe(shown))

it.each([
  ['https://blog.example.com/', 'blog.example.com'],
  ['https://sites.example.com/did:plc:abcdefghijklmnopqrstuvwx/blog/', 'sites.example.com/…/blog'],
])('shortens %s', (url, shown) => expect(bareUrl(url)).toBe(shown))

it('charts a long span by the day in UTC, on a scale that fits', () => {
  const hours = Array.from({ length: 30 }, (_, at) => ({ hour: new Date(Date.UTC(2026, 0, 1, 20 + at)), bytes: 5 }))
  const series = [{ field: 'bytes', label: 'Sent' }]
  const html = String(Chart({ label: 'Bytes', hours, daily: true, series, format: String, base: 10 }))
  expect(html.match(/(?<=<title>)[^<]+/g)).toEqual(['Jan 1\nSent: 20', 'Jan 2\nSent: 120', 'Jan 3\nSent: 10'])
  expect(html).toContain('<span>150</span><span>75</span>')
})
