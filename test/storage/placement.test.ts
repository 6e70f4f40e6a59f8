import { expect, it } from 'vitest'
import { compilePlacement, DEFAULT_PLACEMENT } from '../../src/storage/placement.ts'

const place = compilePlacement([
  { glob: '/intro/*.mp4', tiers: ['hot', 'warm'] },
  { glob: 'downloads/**', tiers: [] },
  ...DEFAULT_PLACEMENT,
])

it.each([
  ['index.html', true, true],
  ['blobs/ab/abcd.1234.gz', true, true],
  ['film.mp4', false, true],
  ['/.hidden/deep/FILM.MP4', false, true],
  ['src.tar.gz', false, true],
  ['intro/logo.mp4', true, true],
  ['other/intro/logo.mp4', false, true],
  ['/downloads/a/b.txt', false, false],
])('places %s: hot %s, warm %s', (name, hot, warm) => {
  expect(place({ key: 'key', name })).toMatchObject({ hot, warm })
})
