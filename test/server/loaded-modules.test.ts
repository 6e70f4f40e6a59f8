import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { lacks } from '../support/binaries.ts'
import { startFenlight } from '../support/fenlight.ts'
import { POSTGRES, startPostgres } from '../support/postgres.ts'
import { tempFolder } from '../support/temp.ts'

const OFF_BY_DEFAULT =
  /\/node_modules\/(ioredis|@atproto|@electric-sql)\/|\/dist\/ingest\/(follower|backfill|syncer)\.js/

describe.skipIf(lacks(POSTGRES))('a process', () => {
  let postgres
  beforeAll(async () => {
    postgres = await startPostgres()
  })
  afterAll(() => postgres.stop())

  /** The URLs of the modules that a role loads between its start and its stop. V8's coverage report lists them. */
  async function modulesOf(role) {
    const reports = tempFolder()
    const env = { DATABASE_URL: await postgres.createDatabase(), NODE_V8_COVERAGE: reports }
    await (await startFenlight({ role, env })).stop()
    const scripts = readdirSync(reports).flatMap((name) => JSON.parse(readFileSync(join(reports, name), 'utf8')).result)
    return scripts.map(({ url }) => url)
  }

  it.each([
    ['edge', /\/dist\/(ingest\/|control\/(api|dashboard|services|xrpc)\/|publish\/publisher\.js)/],
    ['control', /\/dist\/(ingest\/|edge\/edge\.js)/],
    ['ingest', /\/dist\/(control\/(api|dashboard|services|xrpc)\/|edge\/edge\.js)/],
  ])('that runs %s loads nothing for another role, or for a feature that is off', async (role, otherRoles) => {
    const modules = await modulesOf(role)
    expect(modules).toContainEqual(expect.stringContaining(`/dist/server/roles/${role}`))
    expect(modules.filter((url) => otherRoles.test(url) || OFF_BY_DEFAULT.test(url))).toEqual([])
  })
})
