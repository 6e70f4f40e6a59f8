import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest'
import { Database } from '../../src/catalog/database.ts'
import { migrate } from '../../src/catalog/migrate.ts'
import { LeaseLost } from '../../src/catalog/sync/queue.ts'
import { createSyncStores } from '../../src/catalog/sync/stores.ts'
import { lacks } from '../support/binaries.ts'
import { POSTGRES, startPostgres } from '../support/postgres.ts'

const site = { did: 'did:example:alice', name: 'blog' }
const other = { did: 'did:example:bob', name: 'blog' }
const HOUR = 3_600_000

describe.skipIf(lacks(POSTGRES))('the queue of syncs', () => {
  let postgres
  let db
  let jobs
  let queue
  beforeAll(async () => {
    postgres = await startPostgres()
    db = new Database({ url: await postgres.createDatabase() })
    await migrate(db.sql)
    const sync = createSyncStores(db.sql)
    jobs = sync.jobs
    queue = sync.queue
  })
  beforeEach(async () => {
    await db.sql`delete from sync_jobs`
    await jobs.request(site)
  })
  afterAll(() => db.close().then(postgres.stop))
  const claim = (room) => queue.claim({ urgentOnly: false, except: [], ...room })

  it('merges a burst, and gives the job to one of many workers', async () => {
    await Promise.all(Array.from({ length: 20 }, () => jobs.request(site)))
    const claimed = (await Promise.all(Array.from({ length: 8 }, () => claim()))).filter(Boolean)
    expect(claimed).toHaveLength(1)
    await queue.finish(claimed[0], { kind: 'done' })
    expect(await jobs.status(site)).toMatchObject({ state: 'done', nextTryAt: null })
    expect(await jobs.depth()).toBe(0)
  })

  it.each([
    { kind: 'done' },
    { kind: 'forget' },
    { kind: 'failed', reason: 'no' },
    { kind: 'settling', version: 'v', waitMs: HOUR },
  ])('runs a job again that was asked for during a run that ended as $kind', async (outcome) => {
    const job = await claim()
    await jobs.request(site)
    expect(await claim()).toBeUndefined()
    await queue.finish(job, outcome)
    expect(await claim()).toMatchObject({ ...site, urgent: true })
  })

  it('lets a request cut a back-off short, but not a hold', async () => {
    await queue.finish(await claim(), { kind: 'failed', reason: 'down', retryMs: HOUR })
    await jobs.recheck(site, 0)
    expect(await claim()).toBeUndefined()
    await jobs.retry(site)
    await queue.finish(await claim(), { kind: 'failed', reason: 'busy', retryMs: 0, holdMs: HOUR })
    await jobs.request(site)
    expect(await claim()).toBeUndefined()
    expect(await jobs.failed(10)).toMatchObject([{ ...site, state: 'failed', reason: 'busy', attempts: 1 }])
  })

  it('counts failures since the last request', async () => {
    for (let n = 0; n < 3; n++) await queue.finish(await claim(), { kind: 'failed', reason: 'down', retryMs: 0 })
    expect(await jobs.status(site)).toMatchObject({ attempts: 3 })
    await jobs.request(site)
    expect(await claim()).toMatchObject({ attempts: 0 })
  })

  it('calls a version settled only once its wait is over', async () => {
    await queue.finish(await claim(), { kind: 'settling', version: 'one', waitMs: HOUR })
    await jobs.request(site)
    const early = await claim()
    expect(early.settled).toBeNull()
    await queue.finish(early, { kind: 'settling', version: 'two', waitMs: 0 })
    expect(await claim()).toMatchObject({ settled: 'two' })
  })

  it('fences off a worker whose job has been taken over', async () => {
    const first = await claim()
    await db.sql`update sync_jobs set lease_until = now()`
    await db.transact(async (tx) => {
      await queue.fence(tx, first)
      expect(await claim()).toBeUndefined()
    })
    const second = await claim()
    await expect(queue.renew(first)).rejects.toThrow(LeaseLost)
    await expect(queue.fence(db.sql, first)).rejects.toThrow(LeaseLost)
    await queue.finish(first, { kind: 'forget' })
    expect(await jobs.status(site)).toMatchObject({ state: 'running' })
    await queue.release(second)
    expect(await jobs.status(site)).toMatchObject({ state: 'pending' })
  })

  it('puts commits before background work, and passes over busy owners', async () => {
    await queue.finish(await claim(), { kind: 'done' })
    await jobs.request(site, { background: true })
    expect(await claim({ urgentOnly: true })).toBeUndefined()
    await jobs.request(other)
    expect(await claim()).toMatchObject(other)
    expect(await claim({ except: [site.did] })).toBeUndefined()
    expect(await claim()).toMatchObject(site)
  })
})
