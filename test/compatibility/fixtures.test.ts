import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { brotliDecompressSync } from 'node:zlib'
import { describe, expect, it, onTestFinished } from 'vitest'
import { ROOT, runCli, startFenlight } from '../support/fenlight.ts'
import { tempFolder } from '../support/temp.ts'
import { DOMAIN, FIRST, OWNER, PREVIEW, QUOTA, SECOND, SETTINGS } from './contents.ts'

const FIXTURES = join(ROOT, 'test/compatibility/fixtures')

describe.each(readdirSync(FIXTURES))('what release %s stored', (version) => {
  const read = (name) => readFileSync(join(FIXTURES, version, name))

  async function expectInstallation(DATA_DIR) {
    const server = await startFenlight({ env: { DATA_DIR } })
    onTestFinished(() => server.stop())
    const home = async (headers) => (await server.visit(DOMAIN, '/', { headers })).text
    for (const encoding of ['identity', 'br', 'gzip']) {
      expect(await home({ 'accept-encoding': encoding })).toBe(SECOND['index.html'])
    }
    expect(await server.visit('blog', '/caf%C3%A9.txt')).toMatchObject({ text: 'crème', headers: { 'x-kept': 'yes' } })
    expect(await server.visit('blog', '/old/a')).toMatchObject({ status: 301, headers: { location: '/new/a' } })
    expect((await server.api('GET', '/sites/blog/settings')).json).toMatchObject(SETTINGS)
    const quota = await server.api('GET', '/quota', undefined, String(read('owner-token.txt')))
    expect(quota.json).toMatchObject({ did: OWNER, quota: QUOTA })
    expect((await server.api('POST', '/maintenance/verify')).json).toMatchObject({ blobs: 6, damagedBlobs: 0 })

    expect(await server.deploy('blog', SECOND)).toMatchObject({ unchanged: true })
    await server.api('POST', '/sites/blog/rollback')
    expect(await home()).toBe(FIRST['index.html'])
    await server.api('POST', '/sites/blog/promote')
    expect(await home()).toBe(PREVIEW['index.html'])
    await server.deploy('blog', { 'index.html': 'today' })
    expect(await home()).toBe('today')
  }

  it('opens as a data folder, and can be backed up before it is migrated', async () => {
    const folder = tempFolder()
    execFileSync('tar', ['-x'], { cwd: folder, input: brotliDecompressSync(read('data.tar.br')) })
    expect(await runCli(['backup'], { cwd: folder, env: { DATA_DIR: folder } })).toMatchObject({ code: 0 })
    await expectInstallation(folder)
  })

  it('is restored from its backup, with no server running', async () => {
    const DATA_DIR = tempFolder()
    const restored = await runCli(['restore', '-'], {
      env: { DATA_DIR },
      input: brotliDecompressSync(read('backup.tar.br')),
    })
    expect(restored).toMatchObject({ code: 0, stdout: 'Restored 1 site with 3 deploys.\n' })
    await expectInstallation(DATA_DIR)
  })
})
