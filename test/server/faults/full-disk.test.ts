import { spawnSync } from 'node:child_process'
import { createHash, randomBytes } from 'node:crypto'
import { appendFileSync, rmSync, statfsSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished } from 'vitest'
import { launchCli, startFenlight, tarOf } from '../../support/fenlight.ts'
import { send } from '../../support/http.ts'
import { makeFolder, removeFolder, tempFolder, writeFiles } from '../../support/temp.ts'

const MiB = 1024 ** 2

/** Gives the folder and how to remove it, or why it can't be had. */
function mountTmpfs(megabytes) {
  const folder = makeFolder()
  const { status, stderr, error } = spawnSync('mount', ['-t', 'tmpfs', '-o', `size=${megabytes}m`, 'tmpfs', folder])
  const remove = () => {
    if (status === 0) spawnSync('umount', ['--lazy', folder])
    removeFolder(folder)
  }
  return { folder, remove, refusal: status === 0 ? undefined : (error?.message ?? String(stderr).split('\n')[0]) }
}

function cannotMount() {
  const { remove, refusal } = mountTmpfs(1)
  remove()
  if (refusal) process.stderr.write(`Skipping the full-disk tests. They mount a tmpfs, which needs root: ${refusal}\n`)
  return refusal !== undefined
}

function smallDisk(megabytes) {
  const { folder, remove } = mountTmpfs(megabytes)
  onTestFinished(remove)
  const free = () => statfsSync(folder).bavail * statfsSync(folder).bsize
  return {
    folder,
    free,
    /** As another program would. */
    fill(leave = 0) {
      try {
        appendFileSync(join(folder, 'filler'), Buffer.alloc(Math.max(0, free() - leave)))
      } catch (error) {
        if (error.code !== 'ENOSPC') throw error
      }
    },
    clear: () => rmSync(join(folder, 'filler')),
    async start(options) {
      const cdn = await startFenlight({ env: { DATA_DIR: join(folder, 'data') }, ...options })
      onTestFinished(() => cdn.stop('SIGKILL'))
      return cdn
    },
  }
}

async function healthOf(cdn, role = 'control') {
  const { status, json } = await send(cdn.ports[role], '/health')
  return [status, json.status, json.disk]
}

const HEALTHY = [200, 'ok', undefined]
const FULL = [503, 'degraded', 'full']
const siteOf = (megabytes) => ({
  'index.html': 'home',
  ...Object.fromEntries(Array.from({ length: megabytes }, (_, n) => [`${n}.bin`, randomBytes(MiB)])),
})

describe.skipIf(cannotMount())('a full disk', () => {
  it('refuses deploys with 507, fails health, keeps serving, and recovers when room appears', async () => {
    const disk = smallDisk(100)
    const cdn = await disk.start()
    await cdn.deploy('blog', { 'index.html': 'one' })
    disk.fill(14 * MiB)
    await expect.poll(() => healthOf(cdn)).toEqual(FULL)
    expect(await healthOf(cdn, 'edge')).toEqual([200, 'degraded', 'full'])
    expect(await cdn.cli(['doctor'])).toMatchObject({
      code: 1,
      output: expect.stringMatching(/error.*DATA_DIR.* free/),
    })

    const archive = await tarOf({ 'index.html': 'two' })
    const files = [{ path: 'index.html', hash: createHash('sha256').update('one').digest('hex') }]
    for (const [method, path, body] of [
      ['PUT', '', archive],
      ['POST', '/blobs', archive],
      ['POST', '/deploys', { files }],
      ['PATCH', '/settings', { cleanUrls: false }],
    ]) {
      const { status, json } = await cdn.api(method, `/sites/blog${path}`, body)
      expect([path, status, json.error]).toEqual([path, 507, 'InsufficientStorage'])
    }
    expect((await cdn.visit('blog')).text).toBe('one')

    disk.clear()
    await expect.poll(() => healthOf(cdn)).toEqual(HEALTHY)
    await cdn.deploy('blog', { 'index.html': 'two' })
    expect((await cdn.visit('blog')).text).toBe('two')
  })

  it('stops and starts without a byte free, and lets the owner delete to make room', async () => {
    const disk = smallDisk(150)
    const first = await disk.start()
    await first.deploy('large', siteOf(30))
    await first.deploy('blog', { 'index.html': 'kept' })
    disk.fill()
    expect((await first.stop()).code).toBe(0)
    disk.fill()
    await (await disk.start()).stop('SIGKILL')
    disk.fill()

    const cdn = await disk.start()
    expect(await healthOf(cdn)).toEqual(FULL)
    expect((await cdn.visit('blog')).text).toBe('kept')
    disk.fill()
    expect((await cdn.api('DELETE', '/sites/large')).status).toBe(200)
    await cdn.deploy('blog', { 'index.html': 'new' })
    await expect.poll(() => healthOf(cdn)).toEqual(HEALTHY)
    expect(cdn.output()).not.toContain('is being restarted')
  })

  it('keeps nothing of a deploy that did not fit, and no cache in the way of one that does', async () => {
    const disk = smallDisk(100)
    const cdn = await disk.start()
    await cdn.deploy('blog', siteOf(10))
    const before = disk.free()
    for (let n = 0; n < 10; n++) expect((await cdn.visit('blog', `/${n}.bin`)).status).toBe(200)
    const isFreed = () => expect.poll(disk.free).toBeGreaterThan(before - 3 * MiB)

    // This one arrives whole, and fills the disk when it is copied to the cold folder.
    expect((await cdn.api('PUT', '/sites/huge', await tarOf(siteOf(38)))).status).toBe(507)
    await isFreed()
    const { code, stderr } = await cdn.cli(['deploy', '--path', tempFolder(siteOf(70)), '--site', 'huge'])
    expect([code, stderr]).toEqual([1, expect.stringContaining("The server's disk is full")])
    await isFreed()
    await cdn.deploy('fits', siteOf(20))
  })

  it('gives the cache to a database that has no reserve, so that it can start', async () => {
    const disk = smallDisk(100)
    await (await disk.start()).stop()
    rmSync(join(disk.folder, 'data/reserve'))
    writeFiles(disk.folder, { 'data/cache/warm-v1/00/cached': randomBytes(2 * MiB) })
    disk.fill()
    expect((await (await disk.start()).visit('demo')).status).toBe(200)
  })

  it('does not stop a server whose output goes to that disk', async () => {
    const disk = smallDisk(100)
    const first = await disk.start()
    await first.stop()
    disk.fill()
    const { edge } = first.ports
    const env = { ...first.env, PORT: String(edge) }
    const wrapper = ['sh', '-c', 'exec "$@" >"$0" 2>&1', join(disk.folder, 'log')]
    const server = launchCli(['start'], { env, wrapper })
    onTestFinished(() => server.stop('SIGKILL'))
    const visit = () => first.visit('demo').catch(() => ({}))
    await expect.poll(visit).toMatchObject({ status: 200 })
    expect((await server.stop()).code).toBe(0)
  })
})
