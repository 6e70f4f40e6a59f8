import { createReadStream, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, describe, expect, it } from 'vitest'
import { inParallel } from '../../src/async/parallel.ts'
import { Unsettled } from '../../src/atproto/settling.ts'
import { writeSite } from '../../src/atproto/write-site.ts'
import { readFolder } from '../../src/publish/files/folder.ts'
import { startNetwork } from '../support/atproto.ts'
import { connect } from '../support/atproto-client.ts'
import { lacks } from '../support/binaries.ts'
import { tempFolder, writeFiles } from '../support/temp.ts'

const PYTHON = '/usr/share/doc/python3.11/html'
const POSTGRES = '/usr/share/doc/postgresql-doc-15/html'
const SLOW = 600_000

const network = await startNetwork()
const client = connect(network.env)
afterAll(() => network.stop())

const filesIn = async (dir) =>
  [...(await readFolder(dir)).files].map(([path, { absolute, size }]) => ({
    path,
    size,
    open: () => createReadStream(absolute),
  }))
const pathsOf = (files) => files.map(({ path }) => path).sort()

describe.skipIf(lacks({ [PYTHON]: 'python3.11-doc', [POSTGRES]: 'postgresql-doc-15' }))('real sites', () => {
  it('reads every file of the Python manual as wispctl deploys it, and takes it over', { timeout: SLOW }, async () => {
    const alice = await network.createAccount('alice')
    await network.wispctl(alice, 'deploy', '-p', PYTHON, '-s', 'python')
    expect((await alice.list('place.wisp.subfs')).length).toBeGreaterThan(5)

    const source = await filesIn(PYTHON)
    const { files } = await client.read(alice, 'python')
    expect(pathsOf(files)).toEqual(pathsOf(source))
    await inParallel(files, 8, async (file) => {
      expect((await client.open(file)).equals(readFileSync(join(PYTHON, file.path))), file.path).toBe(true)
    })

    const { uploadedBlobs, subfsRecords } = await writeSite(alice.session, 'python', source)
    expect(uploadedBlobs).toBe(0)
    expect(await alice.list('place.wisp.subfs')).toHaveLength(subfsRecords)
  })

  it('deploys the PostgreSQL manual so that wispctl pulls it identical', { timeout: SLOW }, async () => {
    const bob = await network.createAccount('bob')
    const source = await filesIn(POSTGRES)
    expect(source.length).toBeGreaterThan(1000)
    await writeSite(bob.session, 'postgres', source)

    const copy = join(tempFolder(), 'copy')
    await network.wispctl(bob, 'pull', '-s', 'postgres', '-p', copy)
    expect(pathsOf(await filesIn(copy))).toEqual(pathsOf(source))
    const differs = ({ path }) => !readFileSync(join(copy, path)).equals(readFileSync(join(POSTGRES, path)))
    expect(pathsOf(source.filter(differs))).toEqual([])
  })
})

it('gives no mix when wispctl fails between its subfs records and its root', { timeout: SLOW }, async () => {
  const carol = await network.createAccount('carol')
  const version = (text) => ({ 'index.html': text, 'docs/0.html': text })
  const filler = Object.fromEntries(Array.from({ length: 260 }, (_, n) => [`docs/${n}.html`, `page ${n}`]))
  const dir = tempFolder({ ...filler, ...version('old') })
  await network.wispctl(carol, 'deploy', '-p', dir, '-s', 'site')
  const parts = (await carol.list('place.wisp.subfs')).length

  writeFiles(dir, version('new'))
  await network.pds.fail({ match: 'putRecord', after: parts, status: 400 })
  await expect(network.wispctl(carol, 'deploy', '-p', dir, '-s', 'site')).rejects.toThrow()
  await expect(client.read(carol, 'site')).rejects.toThrow(Unsettled)

  await writeSite(carol.session, 'site', await filesIn(dir))
  expect(await client.download(carol, 'site')).toMatchObject(version('new'))
})
