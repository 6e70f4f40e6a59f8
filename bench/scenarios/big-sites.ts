import { hash } from 'node:crypto'
import { succeeded } from '../rig/answers.ts'
import { KIB, pagePath, pages, redirects, times } from '../rig/content.ts'
import { edgeAs, race, requestsFor } from '../rig/race.ts'

const PAGES = 1000
const FILES = 100_000

/** The same thousand pages from a plain site, from behind 10,000 rules, and from among 100,000 files. */
export async function bigSites(rig) {
  const { control, edge: startEdge } = await rig.split()
  const plain = pages(PAGES, KIB)
  await control.deploy('plain', plain)
  await control.deploy('rules', { ...plain, _redirects: redirects(10_000) })
  // Each page under a hundred paths, so that the deploy is a listing and not an upload.
  const bodies = Object.values(plain)
  const hashes = bodies.map((body) => hash('sha256', body))
  const pageAt = (index) => (index + Math.floor(index / PAGES)) % PAGES
  const files = times(FILES, (index) => ({ path: pagePath(index), hash: hashes[pageAt(index)] }))
  await succeeded(control.api('POST', '/sites/files/deploys', { files }))

  const everyFile = requestsFor(
    'files',
    Object.fromEntries(files.map(({ path }, index) => [path, bodies[pageAt(index)]])),
  )
  const someFiles = everyFile.filter((_, index) => index % (FILES / PAGES) === 0)
  const edge = await startEdge()
  const { ratio } = await race(rig, 'Big sites', [
    edgeAs('a plain site', edge, requestsFor('plain', plain), 'hot'),
    edgeAs('10,000 rules', edge, requestsFor('rules', plain), 'hot'),
    edgeAs('100,000 files', edge, someFiles, 'hot'),
    // On an edge of its own, as what it remembers of so many paths slows the garbage collector.
    edgeAs('each of 100,000 files in turn', await startEdge(), everyFile, 'hot'),
  ])
  return [
    ratio('10,000 rules', 'a plain site', { atLeast: 0.9 }),
    ratio('100,000 files', 'a plain site', { atLeast: 0.9 }),
    ratio('each of 100,000 files in turn', 'a plain site', { atLeast: 0.9 }),
  ]
}
