import { pino } from 'pino'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { ChangeFeed } from '../../src/catalog/changes/feed.ts'
import { appendChanges, trimChanges } from '../../src/catalog/changes/log.ts'
import { Database } from '../../src/catalog/database.ts'
import { appliedMigrations, listMigrations, migrate } from '../../src/catalog/migrate.ts'
import { Schedules } from '../../src/catalog/schedules.ts'
import { lacks } from '../support/binaries.ts'
import { POSTGRES, startPostgres } from '../support/postgres.ts'

const log = pino({ level: 'silent' })
const update = (rkey) => ({ action: 'update', did: 'did:web:localhost', rkey })

describe.skipIf(lacks(POSTGRES))('on Postgres', () => {
  let postgres
  beforeAll(async () => {
    postgres = await startPostgres()
  })
  afterAll(() => postgres?.stop())

  function connect(url) {
    const db = new Database({ url })
    onTestFinished(() => db.close())
    return db
  }

  async function follow() {
    const db = connect(await postgres.createDatabase())
    await migrate(db.sql)
    const feed = new ChangeFeed(db.sql, log)
    await feed.catchUp()
    const heard = []
    feed.on('change', (change) => heard.push(change.rkey ?? change.action))
    const announce = (...names) => db.transact(async (_, add) => names.map((name) => add(update(name))))
    return { db, feed, heard, announce }
  }

  it('migrations apply once when many processes start together', async () => {
    const url = await postgres.createDatabase()
    const processes = Array.from({ length: 6 }, () => connect(url))
    await Promise.all(processes.map((db) => migrate(db.sql)))
    expect(await appliedMigrations(processes[0].sql)).toEqual((await listMigrations()).map(({ version }) => version))
  })

  it('a migrated database opens read-only, as a replica is', async () => {
    const url = await postgres.createDatabase()
    await migrate(connect(url).sql)
    const replica = connect(`${url}?default_transaction_read_only=on`)
    await migrate(replica.sql)
    await expect(replica.sql`delete from changes`).rejects.toThrow(/read-only/)
  })

  it('a change that commits late is not skipped', async () => {
    const { db, feed, heard, announce } = await follow()
    let quick
    await db.sql.begin(async (tx) => {
      await appendChanges(tx, [update('slow')])
      quick = announce('quick')
      await expect.poll(async () => (await db.sql`select from pg_locks where not granted`).length).toBe(1)
      await feed.catchUp()
      expect(heard).toEqual([])
    })
    await quick
    await feed.catchUp()
    expect(heard).toEqual(['slow', 'quick'])
  })

  it('a change that rolls back leaves no gap', async () => {
    const { db, feed, heard, announce } = await follow()
    await db.sql.begin((tx) => appendChanges(tx, [update('undone')]).then(() => tx.rollback()))
    await announce('done')
    await feed.catchUp()
    expect(heard).toEqual(['done'])
  })

  it('a reader takes a long backlog in order', async () => {
    const { feed, heard, announce } = await follow()
    const names = Array.from({ length: 1200 }, (_, n) => String(n))
    await announce(...names)
    await feed.catchUp()
    expect(heard).toEqual(names)
  })

  it.each([0, 1])('a reader starts over when the log was trimmed to %i past its place', async (keep) => {
    const { db, feed, heard, announce } = await follow()
    await announce('a', 'b', 'c')
    await trimChanges(db.sql, keep)
    await feed.catchUp()
    await announce('d')
    await feed.catchUp()
    expect(heard).toEqual(['reset', 'd'])
  })

  it('a scheduled task runs in one process only', async () => {
    const { db } = await follow()
    const runs = []
    const starts = new Set()
    const task = async () => {
      const [{ at }] = await db.sql`select started_at::text as at from schedules`
      starts.add(at)
      runs.push(at)
    }
    const schedules = Array.from({ length: 4 }, () => new Schedules(db.sql).every('Tidying', 600, log, task))
    await expect.poll(() => starts.size).toBeGreaterThan(1)
    await Promise.all(schedules.map((schedule) => schedule.stop()))
    expect(runs).toEqual([...starts])
  })
})
