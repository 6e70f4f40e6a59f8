import { describe, expect, it, onTestFinished } from 'vitest'
import { page } from '../../publish/maintenance/installation.ts'
import { lacks } from '../../support/binaries.ts'
import { startFenlight } from '../../support/fenlight.ts'
import { POSTGRES, startPostgres } from '../../support/postgres.ts'
import { DENIED, SLOW_DOWN, startStrictBucket } from '../../support/strict-bucket.ts'

async function start(options) {
  const server = await startFenlight(options)
  onTestFinished(() => server.stop())
  return server
}

describe.skipIf(lacks(POSTGRES))('with one write a second to a key', () => {
  it('simultaneous deploys of shared files succeed, in two processes', async () => {
    const [bucket, postgres] = await Promise.all([startStrictBucket({ writeGapMs: 1000 }), startPostgres()])
    onTestFinished(() => postgres.stop())
    const env = { ...bucket.env, DATABASE_URL: await postgres.createDatabase() }
    const servers = await Promise.all([start({ env }), start({ env, role: 'control' })])
    const shared = Object.fromEntries(Array.from({ length: 20 }, (_, n) => [`${n}.html`, page(n)]))
    await Promise.all(
      Array.from({ length: 8 }, (_, n) => servers[n % 2].deploy(`site-${n}`, { ...shared, 'index.html': `own ${n}` })),
    )
    expect(bucket.throttled).toBeGreaterThan(0)
    expect((await servers[0].api('POST', '/maintenance/verify')).json).toMatchObject({ blobs: 28, damagedBlobs: 0 })
  })
})

it('deploys and verifies through 4 s of SlowDown, with new files and with stored rules to read', async () => {
  const bucket = await startStrictBucket()
  const server = await start({ env: bucket.env })
  await server.deploy('old', { 'index.html': 'old', _redirects: '/a /b' })
  const endsAt = performance.now() + 4000
  bucket.intercept = () => performance.now() < endsAt && SLOW_DOWN
  const [changed, verified] = await Promise.all([
    server.api('PATCH', '/sites/old/settings', { directoryListing: true }),
    server.api('POST', '/maintenance/verify'),
    server.deploy('new', { 'index.html': page('new') }),
  ])
  expect([changed.status, verified.json.damagedBlobs]).toEqual([200, 0])
  expect((await server.visit('new')).text).toBe(page('new'))
})

it('reports what gc frees in a versioned bucket, also of a site that was taken down', async () => {
  const bucket = await startStrictBucket({ versioned: true })
  const server = await start({ env: bucket.env })
  const before = [...bucket.versions]
  const bytesBefore = bucket.storedBytes()
  await server.deploy('bad', { 'index.html': page('bad') })
  const bytes = bucket.storedBytes() - bytesBefore
  await server.api('PUT', '/takedowns/did:web:localhost/bad', { reason: 'Phishing' })
  expect((await server.api('POST', '/maintenance/gc', {})).json).toMatchObject({ bytes: 0 })
  await server.api('DELETE', '/sites/bad')
  expect((await server.api('POST', '/maintenance/gc', {})).json).toMatchObject({ bytes, retainedBytes: 0 })
  expect(bucket.versions).toEqual(before)

  bucket.intercept = ({ query }) => query.has('versionId') && DENIED
  await server.deploy('locked', { 'index.html': 'locked' })
  await server.api('DELETE', '/sites/locked')
  const { stdout, stderr } = await server.cli(['gc', '--server', `http://127.0.0.1:${server.ports.control}`], {
    env: { FENLIGHT_TOKEN: server.env.ADMIN_TOKEN },
  })
  expect([stdout, stderr]).toEqual([expect.stringContaining('1 blob (0 B)'), expect.stringContaining('another 6 B')])
})
