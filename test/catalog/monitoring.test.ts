import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { Database } from '../../src/catalog/database.ts'
import { migrate } from '../../src/catalog/migrate.ts'
import { Fleet } from '../../src/catalog/monitoring/fleet.ts'
import { TRAFFIC_HOURS, Traffic } from '../../src/catalog/monitoring/traffic.ts'
import { lacks } from '../support/binaries.ts'
import { POSTGRES, startPostgres } from '../support/postgres.ts'

const HOUR = 3_600_000
const none = { bytes: 0, status2xx: 0, status3xx: 0, status4xx: 0, status5xx: 0, missing: {} }

describe.skipIf(lacks(POSTGRES))('what processes report to the catalog', () => {
  let postgres
  let db
  let traffic
  let fleet

  beforeAll(async () => {
    postgres = await startPostgres()
    db = new Database({ url: await postgres.createDatabase() })
    await migrate(db.sql)
    traffic = new Traffic(db)
    fleet = new Fleet(db)
  })

  afterAll(async () => {
    await db?.close()
    await postgres?.stop()
  })

  async function addSite(name) {
    const did = `did:web:${name}.test`
    await db.sql`insert into owners (did) values (${did})`
    await db.sql`insert into sites (did, name, source) values (${did}, ${name}, 'direct')`
    return { did, name }
  }
  const entry = (site, counts, hoursAgo = 0) => ({
    ...site,
    ...none,
    at: new Date(Date.now() - hoursAgo * HOUR),
    ...counts,
  })
  const requestsOf = async (site) => (await traffic.hourly(site, 24)).reduce((sum, hour) => sum + hour.requests, 0)

  it('sums batches by the hour, and lists quiet hours too', async () => {
    const site = await addSite('sums')
    const batch = [entry(site, { status2xx: 2, status4xx: 1, bytes: 3e9 }, 3), entry(site, { status5xx: 1 }, 1)]
    await Promise.all([traffic.add(batch), traffic.add(batch.toReversed())])
    const hours = await traffic.hourly(site, 6)
    expect(hours).toHaveLength(6)
    expect(hours.filter((hour) => hour.requests > 0)).toMatchObject([
      { hour: new Date(Math.floor(batch[0].at / HOUR) * HOUR), requests: 6, bytes: 6e9, status2xx: 4, status4xx: 2 },
      { requests: 2, status5xx: 2 },
    ])
  })

  it('keeps only the commonest missing paths of an hour', async () => {
    const site = await addSite('scanned')
    await traffic.add([entry(site, { missing: { '/old': 100 } }, 5)])
    for (let round = 0; round < 10; round++) {
      const scan = Object.fromEntries(Array.from({ length: 20 }, (_, index) => [`/${round}-${index}`, 1]))
      await traffic.add([entry(site, { missing: { ...scan, "/it's_gone": 3 } })])
    }
    expect(await traffic.topMissing(site, 2, 1)).toEqual([{ path: "/it's_gone", requests: 30 }])
    expect((await traffic.topMissing(site, 24, 1000)).length).toBeLessThan(62)
  })

  it("follows an owner's DID, goes with its site, and passes over a site that is gone", async () => {
    const site = await addSite('moving')
    await traffic.add([entry(site, { status2xx: 1 })])
    const moved = { ...site, did: 'did:web:moved.test' }
    await db.sql`update owners set did = ${moved.did} where did = ${site.did}`
    await traffic.add([entry(site, { status2xx: 10 }), entry(moved, { status2xx: 1 })])
    expect(await requestsOf(moved)).toBe(2)
    await db.sql`delete from sites where did = ${moved.did}`
    expect(await requestsOf(moved)).toBe(0)
  })

  it('trims old hours', async () => {
    const site = await addSite('aged')
    await traffic.add([entry(site, { status2xx: 1 }, TRAFFIC_HOURS + 2), entry(site, { status2xx: 2 })])
    await traffic.trim()
    expect(await db.sql`select status2xx from traffic where site = 'aged'`).toEqual([{ status2xx: 2 }])
  })

  it('lists a process until it leaves or is replaced', async () => {
    const tier = { hits: 1, misses: 2, bytesServed: 3 }
    const tiers = { hot: tier, warm: tier, cold: tier }
    const first = { id: 'a', role: 'edge', name: 'one:1', version: '1', startedAt: new Date(1000), lagSeconds: 0.5 }
    await db.sql`update instance set change_seq = 7`
    await fleet.report({ ...first, position: 4, tiers })
    expect(await fleet.processes()).toMatchObject([{ ...first, tiers, changesBehind: 3, silent: false }])
    await db.sql`update processes set seen_at = now() - interval '10 minutes'`
    expect(await fleet.processes()).toMatchObject([{ silent: true }])
    await fleet.report({ ...first, id: 'b', startedAt: new Date(2000), position: null, lagSeconds: null, tiers: null })
    expect(await fleet.processes()).toMatchObject([{ id: 'b', tiers: null, changesBehind: null }])
    await fleet.leave('b')
    expect(await fleet.processes()).toEqual([])
  })

  it('bounds the log without losing errors to chatter', async () => {
    const line = (level, message) => ({
      at: new Date(),
      level,
      role: 'edge',
      process: 'one',
      message,
      detail: { a_b: 1 },
    })
    await fleet.addLogs([line('error', 'broken')])
    await fleet.addLogs(Array.from({ length: 1500 }, (_, index) => line('info', `line ${index}`)))
    const all = await fleet.recentLogs({ limit: 5000 })
    expect([all.length, all[0].message]).toEqual([1001, 'line 1499'])
    expect(await fleet.recentLogs({ minLevel: 'warn', limit: 5 })).toMatchObject([
      { message: 'broken', detail: { a_b: 1 } },
    ])
  })
})
