import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { lacks } from '../../support/binaries.ts'
import { ADMIN_TOKEN, runCli, startFenlight, tarOf } from '../../support/fenlight.ts'
import { POSTGRES, startPostgres } from '../../support/postgres.ts'
import { startS3 } from '../../support/s3.ts'
import { tempFolder } from '../../support/temp.ts'
import { hashOf, keyOf, page } from './installation.ts'

const [ALICE, BOB] = ['a', 'b'].map((letter) => `did:plc:${letter.repeat(24)}`)

let server
beforeAll(async () => {
  server = await startFenlight()
})
afterAll(() => server.stop())

const mint = async (did, name, site) => (await server.api('POST', `/tokens?did=${did}`, { name, site })).json.token

describe('naming a hash', () => {
  /** What a token is told when it asks after this content and tries to publish it, without sending it. */
  async function probe(token, site, content) {
    const hash = hashOf(content)
    const asked = await server.api('POST', `/sites/${site}/missing-blobs`, { hashes: [hash] }, token)
    const tried = await server.api('POST', `/sites/${site}/deploys`, { files: [{ path: 'a.txt', hash }] }, token)
    return { missing: asked.json.missing.length, status: tried.status, message: tried.json.message }
  }

  it("tells nothing of another owner's blob, nor of another site's to a token for one site", async () => {
    const [alice, limited, bob] = [await mint(ALICE, 'all'), await mint(ALICE, 'one', 'open'), await mint(BOB, 'all')]
    await server.api('PUT', '/sites/private', await tarOf({ 'a.txt': 'published' }), alice)
    await server.api('POST', '/sites/private/blobs', await tarOf({ a: 'staged' }), alice)
    for (const [token, site] of [
      [bob, 'private'],
      [limited, 'open'],
    ]) {
      const unknown = await probe(token, site, 'nobody has this')
      expect(unknown).toMatchObject({ missing: 1, status: 409 })
      expect([await probe(token, site, 'published'), await probe(token, site, 'staged')]).toEqual([unknown, unknown])
    }
    expect(await probe(alice, 'other', 'published')).toMatchObject({ missing: 0, status: 200 })
  })
})

describe('beside a server that holds the embedded database', () => {
  it('only the operator may maintain it', async () => {
    const token = await mint(BOB, 'curious')
    for (const task of ['gc', 'verify', 'backup', 'restore']) {
      expect((await server.api('POST', `/maintenance/${task}`, undefined, token)).status).toBe(403)
    }
    expect((await server.api('PUT', '/quota', { bytes: null }, token)).status).toBe(403)
  })

  it('sets a quota, which its owner can see', async () => {
    const token = await mint(BOB, 'quota')
    expect((await server.cli(['quota', '1KB', '--did', BOB])).stdout).toBe(`${BOB} stores 0 B of 1 KiB.\n`)
    const refused = await server.api('PUT', '/sites/big', await tarOf({ 'a.txt': page('much text') }), token)
    expect([refused.status, refused.json.error]).toEqual([413, 'QuotaExceeded'])
    const seen = await runCli(['quota', '--json', '--server', `127.0.0.1:${server.ports.control}`, '--token', token])
    expect(JSON.parse(seen.stdout)).toEqual({ did: BOB, bytes: 0, quota: 1024 })
  })

  it('collects garbage', async () => {
    await server.deploy('brief', { 'index.html': 'short-lived' })
    await server.api('DELETE', '/sites/brief')
    expect((await server.cli(['gc', '--dry-run'])).stdout).toBe('Would remove 0 old deploys and 1 blob (11 B).\n')
    expect(JSON.parse((await server.cli(['gc', '--json'])).stdout)).toMatchObject({ blobs: 1, bytes: 11 })
  })

  it('names what is damaged, keeps the last backup, and is mended by deploying again', async () => {
    const files = { 'index.html': page('rots'), 'lost.txt': 'lost' }
    const { deploy } = await server.deploy('frail', files)
    const cold = join(server.dataDir, 'cold')
    const form = readdirSync(cold, { recursive: true }).find(
      (key) => key.startsWith(keyOf(page('rots'))) && key.endsWith('.br'),
    )
    writeFileSync(join(cold, form), readFileSync(join(cold, form)).reverse())
    rmSync(join(cold, keyOf('lost')))

    const folder = tempFolder({ 'backup.tar': 'the last one' })
    const broken = await server.cli(['backup', join(folder, 'backup.tar')])
    expect(broken).toMatchObject({ code: 1, stderr: expect.stringContaining('fenlight verify') })
    expect(readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'))).toEqual(['the last one'])

    const { code, stdout } = await server.cli(['verify'])
    expect(code).toBe(1)
    expect(stdout).toMatch(new RegExp(`frail +${deploy} \\(live\\) +index.html +br form corrupt`))
    expect(stdout).toMatch(/lost.txt +missing/)
    const partial = await server.cli(['backup', join(folder, 'partial.tar')])
    expect(partial).toMatchObject({ code: 1, stderr: expect.stringContaining('may lack 2 damaged blobs') })
    expect(readdirSync(folder)).toContain('partial.tar')
    await server.deploy('frail', files)
    expect(await server.cli(['verify'])).toMatchObject({ code: 0, stdout: expect.stringContaining('All are whole') })
  })

  it.skipIf(lacks(POSTGRES))('moves to Postgres, S3 and a real base host, under a running server', async () => {
    await server.deploy('blog', { 'index.html': page('first') })
    await server.deploy('blog', { 'index.html': page('second') })
    const token = await mint(ALICE, 'kept')
    const file = join(tempFolder(), 'backup.tar')
    expect(await server.cli(['backup', file])).toMatchObject({ code: 0, stdout: `${file}\n` })
    expect(statSync(file).mode & 0o777).toBe(0o600)
    expect((await server.cli(['restore', file])).stderr).toContain('only into an empty installation')

    const [postgres, s3] = await Promise.all([startPostgres(), startS3()])
    onTestFinished(() => Promise.all([postgres.stop(), s3.stop()]))
    const env = { ...s3.env, DATABASE_URL: await postgres.createDatabase(), BASE_HOST: 'example.test' }
    const moved = await startFenlight({ env })
    onTestFinished(() => moved.stop())
    expect((await moved.visit('blog')).status).toBe(404)
    expect(await moved.cli(['restore', '-'], { input: readFileSync(file) })).toMatchObject({ code: 0 })
    await expect.poll(async () => (await moved.visit('blog')).text).toBe(page('second'))
    await moved.api('POST', '/sites/blog/rollback')
    expect((await moved.visit('blog', '/', { headers: { 'accept-encoding': 'br' } })).text).toBe(page('first'))
    expect((await moved.api('GET', '/quota', undefined, token)).json.did).toBe(ALICE)
    for (const [args, forgotten, cause] of [
      [['verify'], { S3_BUCKET: '', S3_ENDPOINT: '' }, `files are not in ${moved.dataDir}`],
      [['backup', file], { S3_PREFIX: 'other' }, 'files are not in the bucket fenlight under other'],
      [['quota', '1GB'], { BASE_HOST: '' }, 'is did:web:example.test, but BASE_HOST is localhost'],
    ]) {
      expect(await moved.cli(args, { env: forgotten })).toMatchObject({
        code: 1,
        stderr: expect.stringContaining(cause),
      })
    }
    expect((await moved.cli(['verify'])).code).toBe(0)

    // And back, through a pipe, into a server that has just its demo.
    const back = await startFenlight()
    onTestFinished(() => back.stop())
    const second = join(tempFolder(), 'second.tar')
    const wrapper = ['sh', '-c', '"$@" | cat > "$0"', second]
    await moved.cli(['backup', '-'], { wrapper })
    const remote = ['restore', second, '--server', `127.0.0.1:${back.ports.control}`, '--token', ADMIN_TOKEN]
    expect((await runCli(remote)).stderr).toContain('fenlight delete demo')
    await back.api('DELETE', '/sites/demo')
    expect(await runCli(remote)).toMatchObject({ code: 0 })
    expect((await back.visit('blog')).text).toBe(page('first'))
  })
})

it('makes no installation where there is none to maintain', async () => {
  const folder = tempFolder()
  const { code, stderr } = await runCli(['backup'], { cwd: folder, env: { DATA_DIR: join(folder, 'mistyped') } })
  expect([code, readdirSync(folder)]).toEqual([1, []])
  expect(stderr).toContain('No Fenlight server was found here')
})
