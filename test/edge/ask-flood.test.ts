import { pino } from 'pino'
import { describe, expect, it, onTestFinished } from 'vitest'
import { ChangeFeed } from '../../src/catalog/changes/feed.ts'
import { Database } from '../../src/catalog/database.ts'
import { migrate } from '../../src/catalog/migrate.ts'
import { ServingQueries } from '../../src/catalog/sites/serving.ts'
import { askRoutes } from '../../src/edge/ask.ts'
import { Directory } from '../../src/edge/lookup/directory.ts'
import { lacks } from '../support/binaries.ts'
import { POSTGRES, startPostgres } from '../support/postgres.ts'

class CountedQueries extends ServingQueries {
  count = 0

  domains(names, ids) {
    this.count++
    return super.domains(names, ids)
  }
}

describe.skipIf(lacks(POSTGRES))('the ask endpoint', () => {
  it('spends a few queries on a flood of unknown names, and none on its repeat', async () => {
    const postgres = await startPostgres()
    onTestFinished(() => postgres.stop())
    const db = new Database({ url: await postgres.createDatabase() })
    onTestFinished(() => db.close())
    await migrate(db.sql)
    const feed = new ChangeFeed(db.sql, pino({ level: 'silent' }))
    await feed.start(null)
    onTestFinished(() => feed.stop())
    const queries = new CountedQueries(db.sql)
    const hosts = { baseHost: 'host.test', controlHost: 'host.test' }
    const app = askRoutes({ directory: new Directory({ queries, feed, ...hosts }), ...hosts })
    const ask = async (_, n) => (await app.request(`/api/domain/registered?domain=made-up-${n}.test`)).status
    const flood = async () => new Set(await Promise.all(Array.from({ length: 1000 }, ask)))

    expect(await flood()).toEqual(new Set([404]))
    const spent = queries.count
    expect(spent).toBeLessThanOrEqual(3)
    expect(await flood()).toEqual(new Set([404]))
    expect(queries.count).toBe(spent)
  })
})
