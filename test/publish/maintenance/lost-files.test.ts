import { readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { Database } from '../../../src/catalog/database.ts'
import { lacks } from '../../support/binaries.ts'
import { startFenlight } from '../../support/fenlight.ts'
import { POSTGRES, startPostgres } from '../../support/postgres.ts'
import { tempFolder } from '../../support/temp.ts'
import { hashOf, keyOf, page } from './installation.ts'

describe.skipIf(lacks(POSTGRES))('a lost file', () => {
  let postgres
  let db
  let server
  beforeAll(async () => {
    postgres = await startPostgres()
    const url = await postgres.createDatabase()
    db = new Database({ url })
    server = await startFenlight({ env: { DATABASE_URL: url, PREWARM_SIZE: '0' } })
  })
  afterAll(() => Promise.all([server.stop(), db.close()]).then(postgres.stop))

  function objectsOf(content) {
    const cold = join(server.dataDir, 'cold')
    const keys = readdirSync(cold, { recursive: true }).filter((key) => key.startsWith(keyOf(content)))
    return keys.sort().map((key) => join(cold, key))
  }
  const rot = (path) => writeFileSync(path, readFileSync(path).reverse())
  const stateOf = async (content) =>
    (await db.sql`select suspect, stored from blobs where hash = ${hashOf(content)}`)[0]
  const reported = (content) => expect.poll(() => stateOf(content)).toEqual({ suspect: true, stored: true })
  const expectAllWhole = async () =>
    expect((await server.api('POST', '/maintenance/verify')).json).toMatchObject({ damagedBlobs: 0 })

  async function deployFolder(site, files) {
    const url = `http://127.0.0.1:${server.ports.control}`
    const args = ['deploy', '--path', tempFolder(files), '--site', site, '--server', url, '--json']
    const { code, stdout, stderr } = await server.cli(args, { env: { FENLIGHT_TOKEN: server.env.ADMIN_TOKEN } })
    expect(code, stderr).toBe(0)
    return JSON.parse(stdout)
  }

  describe.each([
    ['archive', (site, files) => server.deploy(site, files)],
    ['folder', deployFolder],
  ])('is mended by the same %s', (way, deploy) => {
    it.each([
      ['missing', rmSync],
      ['damaged', rot],
    ])('once a visitor has found it %s', async (loss, lose) => {
      const site = `${way}-${loss}`
      const text = page(site)
      await server.deploy(site, { 'index.html': text })
      for (const path of objectsOf(text)) lose(path)
      expect((await server.visit(site)).status).toBe(503)
      await reported(text)
      await deploy(site, { 'index.html': text })
      expect(await server.visit(site)).toMatchObject({ status: 200, text })
      await expectAllWhole()
    })
  })

  it('is mended when only a compressed form was lost, and settings can be changed meanwhile', async () => {
    const text = page('form')
    await server.deploy('form', { 'index.html': text })
    rmSync(objectsOf(text).find((path) => path.endsWith('.br')))
    expect((await server.visit('form', '/', { headers: { 'accept-encoding': 'br' } })).text).toBe(text)
    await reported(text)
    expect((await server.api('PATCH', '/sites/form/settings', { directoryListing: true })).status).toBe(200)
    expect(await deployFolder('form', { 'index.html': text, 'same.html': text })).toMatchObject({
      uploaded: { blobs: 1 },
    })
    await expectAllWhole()
  })

  it('is refused in a list of hashes', async () => {
    await server.deploy('named', { 'index.html': 'named' })
    rmSync(objectsOf('named')[0])
    await server.visit('named')
    await reported('named')
    const files = [{ path: 'index.html', hash: hashOf('named') }]
    expect((await server.api('POST', '/sites/named/deploys', { files })).text).toContain('MissingBlobs')
    expect((await server.api('PATCH', '/sites/named/settings', { directoryListing: true })).text).toContain('was lost')
    await server.deploy('named', { 'index.html': 'named' })
  })

  it.each([
    ['missing', rmSync],
    ['damaged', rot],
  ])('is mended at once if it holds rules, and is %s', async (loss, lose) => {
    const site = `rules-${loss}`
    const files = { 'index.html': 'home', _redirects: `/old /${loss} 301` }
    await server.deploy(site, files)
    lose(objectsOf(files._redirects)[0])
    await deployFolder(site, files)
    expect((await server.visit(site, '/old')).headers.location).toBe(`/${loss}`)
    await expectAllWhole()
  })

  it('is mended once a backup has stopped at it', async () => {
    await server.deploy('backed-up', { 'index.html': 'backed up' })
    rmSync(objectsOf('backed up')[0])
    expect((await server.cli(['backup', join(tempFolder(), 'backup.tar')])).code).toBe(1)
    await server.deploy('backed-up', { 'index.html': 'backed up' })
    await expectAllWhole()
  })

  it('is left alone if the report proves wrong', async () => {
    await server.deploy('back', { 'index.html': 'back again' })
    const [path] = objectsOf('back again')
    const { ino } = statSync(path)
    renameSync(path, `${path}.away`)
    await server.visit('back')
    await reported('back again')
    renameSync(`${path}.away`, path)
    await server.deploy('back', { 'index.html': 'back again' })
    expect([statSync(path).ino, await stateOf('back again')]).toEqual([ino, { suspect: false, stored: true }])
  })
})
