import { randomBytes } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import fc from 'fast-check'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { backedUpTables } from '../../../src/catalog/backup/tables.ts'
import { migrate } from '../../../src/catalog/migrate.ts'
import { tarEntries } from '../../../src/publish/archive/tar.ts'
import { lacks } from '../../support/binaries.ts'
import { tarOf } from '../../support/fenlight.ts'
import { POSTGRES } from '../../support/postgres.ts'
import { hashOf, install, keyOf, page, postgresAndS3 } from './installation.ts'

const HEADER = 'fenlight-backup.json'
const FILES = { 'index.html': page('home'), 'plain.txt': 'plain', 'empty.txt': '' }

async function entriesOf(backup) {
  const entries = {}
  for await (const { name, content } of tarEntries([backup], Infinity)) entries[name] = await buffer(content)
  return entries
}

/** The backup with `change` made to its entries, under a seal that fits. */
async function resealed(backup, change) {
  const { 'seal.json': _, ...entries } = await entriesOf(backup)
  change(entries)
  const listing = Object.entries(entries).map(([name, bytes]) => `${hashOf(bytes)}  ${name}\n`)
  return tarOf({ ...entries, 'seal.json': JSON.stringify({ sha256: hashOf(listing.join('')) }) })
}

const edit = (name, fields) => (entries) => {
  entries[name] = JSON.stringify({ ...JSON.parse(entries[name]), ...fields })
}

async function rowsOf({ db }) {
  const tables = (await backedUpTables(db.sql)).filter(({ name }) => !['instance', 'audit_log'].includes(name))
  const read = async ({ name, quoted }) => [
    name,
    [...(await db.sql.unsafe(`select t::text from ${quoted} t order by 1`))],
  ]
  return Object.fromEntries(await Promise.all(tables.map(read)))
}

describe.skipIf(lacks(POSTGRES))('backup and restore', () => {
  let stores
  beforeAll(async () => {
    stores = await postgresAndS3()
  })
  afterAll(() => stores.stop())
  const fresh = async (options) => install(await stores.open(), options)
  async function withBlog(options) {
    const cdn = await fresh(options)
    await cdn.deploy('blog', FILES)
    return cdn
  }

  it('carries every row and object over exactly, and numbering goes on from there', async () => {
    const [from, to] = [await withBlog(), await fresh()]
    await from.deploy('blog', { ...FILES, 'large.bin': randomBytes(1_500_000), 'ü "q".txt': 'odd' })
    await from.db.sql`update deploys set warnings = ${'["\\u0000"]'}::text::json, settings = 'null' where seq = 1`
    expect(await to.maintenance.restore([await from.backup()])).toEqual({ sites: 1, deploys: 2 })
    expect(await rowsOf(to)).toEqual(await rowsOf(from))
    expect(await to.keys()).toEqual(await from.keys())
    await to.deploy('blog', FILES)
    const actions = (await to.catalog.audit.list({ limit: 9 })).map(({ action }) => action)
    expect(actions.slice(0, 4)).toEqual(['site.deploy', 'backup.restore', 'site.deploy', 'site.deploy'])
  })

  it('is one snapshot, while deploys and collection go on', async () => {
    const [from, to] = [await withBlog(), await fresh()]
    const [rows, keys] = [await rowsOf(from), await from.keys()]
    await from.maintenance.backup(async (bytes) => {
      await from.remove('blog')
      await from.deploy('later', { 'index.html': 'later' })
      await from.gc()
      await to.maintenance.restore(bytes)
    })
    expect([await rowsOf(to), await to.keys()]).toEqual([rows, keys])
    expect(await from.gc()).toMatchObject({ blobs: 3 })
  })

  it('lets collection resume when its reader leaves, wherever that is', async () => {
    const from = await withBlog()
    await from.deploy('blog', { 'large.bin': randomBytes(1_500_000) })
    for (const limit of [0, 2000, 500_000]) {
      const leaving = from.maintenance.backup(async (bytes) => {
        let size = 0
        for await (const chunk of bytes) {
          size += chunk.length
          if (size > limit) throw new Error('gone')
        }
      })
      await expect(leaving).rejects.toThrow('gone')
      expect(await from.gc()).toMatchObject({ postponed: false })
    }
  })

  it('migrates a backup from an older schema', async () => {
    const [from, to] = [await withBlog(), await fresh()]
    // The dates behind Last-Modified start anew at the migration.
    const undate = ({ db }) =>
      db.sql.unsafe("update sites set modified_at = 'epoch'; update domains set mapped_at = 'epoch'")
    await undate(from)
    // The migrations leave these empty, to be worked out when they are needed.
    await from.db.sql.unsafe('update deploy_files set hashed = null; update blobs set signature = null')
    const rows = await rowsOf(from)
    // Today's code can't deploy to an old schema, so take away all that came later.
    const { db: old } = await stores.open()
    await migrate(old.sql, 2)
    const oldTables = await backedUpTables(old.sql)
    for (const { name, quoted, columns } of await backedUpTables(from.db.sql)) {
      const kept = oldTables.find((table) => table.name === name)?.columns.map((column) => column.name)
      if (!kept) await from.db.sql.unsafe(`drop table ${quoted} cascade`)
      for (const column of columns.filter((column) => kept && !kept.includes(column.name)))
        await from.db.sql.unsafe(`alter table ${quoted} drop ${column.quoted}`)
    }
    await from.db.sql`delete from migrations where version > 2`
    await to.maintenance.restore([await from.backup()])
    await undate(to)
    expect(await rowsOf(to)).toEqual(rows)
    expect(await to.maintenance.verify()).toMatchObject({ blobs: 3, damagedBlobs: 0 })
  })

  it('carries the accounts of operators over, but no session, grant or signing key', async () => {
    const [from, to] = [await withBlog(), await fresh()]
    await from.db.sql`insert into operators (name, password_hash) values ('root', 'scrypt')`
    await from.db
      .sql`insert into sessions (id, digest, kind, subject, browser) values ('1', 'hunter2', 'owner', '', '')`
    await from.db.sql`insert into oauth_items (kind, key, value) values ('grant', 'did:plc:a', '"hunter2"')`
    const backup = await from.backup()
    expect(backup.includes('hunter2')).toBe(false)
    await to.maintenance.restore([backup])
    expect(await to.db.sql`select from operators`).toHaveLength(1)
  })

  it('asks again for an upload that no deploy had used', async () => {
    const [from, to] = [await withBlog(), await fresh()]
    const hashes = await from.stage('blog', 'pending')
    await to.maintenance.restore([await from.backup()])
    expect(await to.direct.missing({ site: to.site('blog') }, () => hashes)).toEqual(hashes)
  })

  it.each([
    ['small', page('damaged')],
    ['large', page('damaged').repeat(800)],
  ])('stops at a damaged %s blob, and once that is known saves what is left of it', async (_, content) => {
    const [from, to] = [await fresh(), await fresh()]
    await from.deploy('blog', { 'index.html': content })
    await from.cold.put(keyOf(content), Buffer.from('rot'))
    await expect(from.backup()).rejects.toThrow(`${keyOf(content)} is corrupt`)
    await from.maintenance.verify()
    await to.maintenance.restore([await from.backup()])
    const { damagedFiles } = await to.maintenance.verify()
    expect(damagedFiles).toMatchObject([{ path: 'index.html', faults: [{ form: 'identity', problem: 'missing' }] }])
  })

  it('refuses a backup that is wrong, with the cause, and changes nothing', async () => {
    const [backup, to] = [await (await withBlog()).backup(), await fresh()]
    const first = 'catalog/000000.json'
    const set = (name, content) => (entries) => Object.assign(entries, { [name]: content })
    const cases = [
      [edit(HEADER, { format: 2 }), 'newer Fenlight: it has format 2'],
      [edit(HEADER, { migrations: [1, 999] }), 'newer Fenlight: it has migration 999'],
      [(entries) => delete entries[HEADER], 'not a Fenlight backup'],
      [(entries) => delete entries[keyOf('plain')], 'it lacks'],
      [set(keyOf('plain'), 'other'), 'does not match its hash'],
      [set('blobs/../../outside', 'x'), 'does not belong'],
      [set(first, '{'), "can't be read"],
      [edit(first, { table: 'sites; drop table owners' }), 'there is no table'],
      [edit(first, { table: 'migrations' }), 'there is no table'],
      [edit(first, { columns: ['x") --'], rows: [['1']] }), 'has no column'],
      [
        edit(first, { table: 'owners', columns: ['did', 'active'], rows: [['a', 'perhaps']] }),
        'damaged: invalid input',
      ],
    ]
    const empty = await rowsOf(to)
    for (const [change, cause] of cases) {
      await expect(to.maintenance.restore([await resealed(backup, change)])).rejects.toThrow(cause)
    }
    const { 'seal.json': seal, ...unsealed } = await entriesOf(backup)
    await expect(to.maintenance.restore([await tarOf(unsealed)])).rejects.toThrow('ends before its seal')
    edit(first, { rows: [] })(unsealed)
    await expect(to.maintenance.restore([await tarOf({ ...unsealed, 'seal.json': seal })])).rejects.toThrow('its seal')
    const refusesCut = (length) =>
      expect(to.maintenance.restore([backup.subarray(0, length)])).rejects.toThrow(/cut short|not a Fenlight backup/)
    await fc.assert(
      fc.asyncProperty(fc.nat(backup.length - 1), async (length) => void (await refusesCut(length))),
      { seed: 1, numRuns: 40 },
    )
    expect(await rowsOf(to)).toEqual(empty)
    expect(await to.maintenance.restore([await resealed(backup, () => {})])).toEqual({ sites: 1, deploys: 1 })
  })

  it('refuses an installation that gets a site while the backup is read', async () => {
    const [backup, to] = [await (await withBlog()).backup(), await fresh()]
    async function* slowly() {
      await to.deploy('mine', { 'index.html': 'mine' })
      yield backup
    }
    await expect(to.maintenance.restore(slowly())).rejects.toThrow('only into an empty installation')
    expect(await to.deploys('mine')).toHaveLength(1)
  })
})
