import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { PGlite } from '@electric-sql/pglite'
import { describe, expect, it, onTestFinished } from 'vitest'
import { isOutage } from '../../dist/catalog/database.js'
import { createCluster } from '../../dist/catalog/embedded/create.js'
import { startEmbedded } from '../../dist/catalog/embedded/index.js'
import { tempFolder } from '../support/temp.ts'

const MiB = 1024 ** 2
const SOON = { timeout: 40_000, interval: 200 }
const TABLE = 'create table files (id integer primary key, path text)'
const fill = (from, count) =>
  `insert into files select n, repeat(md5(n::text), 8) from generate_series(${from}, ${from + count - 1}) n`

async function start(dataDir, options) {
  const embedded = await startEmbedded(dataDir, options)
  onTestFinished(() => embedded.close())
  return { ...embedded, sql: embedded.db.sql }
}

const sizeOf = (folder) =>
  readdirSync(folder, { recursive: true }).reduce(
    (sum, name) => sum + (statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0),
    0,
  )

describe("the embedded database's size", () => {
  it('follows its rows down, log included, while it runs', async () => {
    const dataDir = tempFolder()
    const size = () => sizeOf(join(dataDir, 'database'))
    const { sql } = await start(dataDir)
    const empty = size()
    await sql.unsafe(TABLE)
    await sql.unsafe(fill(1, 60_000))
    expect(size()).toBeGreaterThan(empty + 15 * MiB)
    // The rows that stay are the last, so cutting off the file's end would free nothing.
    await sql`delete from files where id <= 59900`
    await expect.poll(size, SOON).toBeLessThan(empty + 4 * MiB)
    expect(await sql`select count(*) from files`).toEqual([{ count: 100 }])
    // The planner is not told that the table is small.
    expect(await sql`select reltuples from pg_class where relname = 'files'`).toEqual([{ reltuples: -1 }])
  })

  it('shrinks a folder that grew without upkeep', async () => {
    const dataDir = tempFolder()
    const folder = join(dataDir, 'database')
    await createCluster(folder)
    const empty = sizeOf(folder)
    const settings = ['-c', 'wal_recycle=on', '-c', 'min_wal_size=80MB', '-c', 'track_counts=off']
    const plain = await PGlite.create(folder, { startParams: [...PGlite.defaultStartParams, ...settings] })
    await plain.exec(`${TABLE}; ${fill(1, 60_000)}; delete from files where id <= 59900`)
    await plain.close()
    expect(sizeOf(join(folder, 'pg_wal'))).toBeGreaterThan(15 * MiB)

    const { sql } = await start(dataDir)
    await expect.poll(() => sizeOf(folder), SOON).toBeLessThan(empty + 4 * MiB)
    expect(await sql`select count(*) from files`).toEqual([{ count: 100 }])
  })
})

describe('an embedded database that fails', () => {
  const rowsOf = (sql) => () => sql`select id from files`.catch(() => [])

  it('is restarted after a crash, with what was committed', async () => {
    const { sql, isResponsive } = await start(tempFolder())
    await sql.unsafe(`${TABLE}; ${fill(1, 1)}`)
    await expect(sql`select 1 / 0`).rejects.toMatchObject({ code: '22012' })
    // This makes the next error fatal.
    await sql`set exit_on_error = on`
    await expect(sql`select 1 / 0`).rejects.toMatchObject({ severity: 'FATAL' })
    await expect.poll(rowsOf(sql), SOON).toEqual([{ id: 1 }])
    expect(isResponsive()).toBe(true)
  })

  it('is reported and then restarted if it hangs', async () => {
    const { sql, isResponsive } = await start(tempFolder(), { timeouts: { unhealthyMs: 1500, restartMs: 6000 } })
    await sql.unsafe(`${TABLE}; ${fill(1, 1)}`)
    let outcome
    sql`do $$ begin loop end loop; end $$`.catch((error) => {
      outcome = error
    })
    await expect.poll(isResponsive, SOON).toBe(false)
    expect(outcome).toBeUndefined()
    await expect.poll(rowsOf(sql), SOON).toEqual([{ id: 1 }])
    expect(isOutage(outcome)).toBe(true)
  })

  it('can be closed while it hangs', async () => {
    const dataDir = tempFolder()
    const { db, close, isResponsive } = await startEmbedded(dataDir, {
      timeouts: { unhealthyMs: 1500, restartMs: 1e6 },
    })
    await db.sql.unsafe(`${TABLE}; ${fill(1, 1)}`)
    db.sql`do $$ begin loop end loop; end $$`.catch(() => {})
    await expect.poll(isResponsive, SOON).toBe(false)
    await close()
    expect(await rowsOf((await start(dataDir)).sql)()).toEqual([{ id: 1 }])
  })
})
