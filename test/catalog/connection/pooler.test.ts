import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it, onTestFailed, onTestFinished } from 'vitest'
import { Database } from '../../../src/catalog/database.ts'
import { lacks } from '../../support/binaries.ts'
import { runCli, startFenlight } from '../../support/fenlight.ts'
import { PGBOUNCER, startPgBouncer } from '../../support/pgbouncer.ts'
import { POSTGRES, startPostgres } from '../../support/postgres.ts'
import { tempFolder } from '../../support/temp.ts'

const times = (count, make) => Array.from({ length: count }, (_, n) => make(n))

function connect(url) {
  const db = new Database({ url })
  onTestFinished(() => db.close())
  return db
}

async function start(role, env) {
  const server = await startFenlight({ role, env })
  onTestFinished(() => server.stop('SIGKILL'))
  onTestFailed(() => process.stderr.write(server.output()))
  return server
}

const idleLimit = async (sql) => (await sql`select current_setting('idle_in_transaction_session_timeout') as is`)[0].is

describe.skipIf(lacks({ ...POSTGRES, ...PGBOUNCER }))('Postgres', () => {
  let postgres
  beforeAll(async () => {
    postgres = await startPostgres()
  })
  afterAll(() => postgres?.stop())

  it.each([
    ['', true, '2min'],
    ['?prepare=false&idle_in_transaction_session_timeout=5000', false, '5s'],
  ])('reached directly with "%s" prepares statements: %s', async (query, prepares, limit) => {
    const db = connect((await postgres.createDatabase()) + query)
    expect(await db.server.check()).toEqual({ isPooled: false, isReadOnly: false })
    expect(await db.transact(idleLimit)).toBe(limit)
    expect((await db.sql`select from pg_prepared_statements`).length > 0).toBe(prepares)
  })

  describe.each(['session', 'transaction'])('behind PgBouncer in %s mode', (mode) => {
    let pooler
    beforeAll(async () => {
      pooler = await startPgBouncer(postgres.port, mode)
    })
    afterAll(() => pooler?.stop())
    const newUrl = async () => pooler.urlFor(await postgres.createDatabase())

    it('limits idle transactions, and leaves no setting behind', async () => {
      const db = connect(await newUrl())
      expect(await db.transact(idleLimit)).toBe('2min')
      expect(await idleLimit(db.sql)).toBe('0')
    })

    it('answers more busy pools than it has connections for', async () => {
      const url = await newUrl()
      const ask = async ({ sql }, n) => (await sql`select ${`${n}`}::text as n, pg_sleep(0.002)`)[0].n
      const answers = times(6, () => connect(url)).map((db) => Promise.all(times(100, (n) => ask(db, n))))
      expect(await Promise.all(answers)).toEqual(times(6, () => times(100, String)))
    })

    it('migrates, deploys at once, serves, collects, backs up and restores', async () => {
      const env = { DATABASE_URL: await newUrl(), DATA_DIR: tempFolder() }
      const [control, edge] = await Promise.all(['control', 'edge', 'ingest'].map((role) => start(role, env)))
      for (const version of ['one', 'two']) {
        await Promise.all(times(20, (n) => control.deploy(`site-${n}`, { 'index.html': `${version} ${n}`, same: '=' })))
        const pages = () => Promise.all(times(20, async (n) => (await edge.visit(`site-${n}`)).text))
        await expect.poll(pages).toEqual(times(20, (n) => `${version} ${n}`))
      }
      // More rows than one fetch of a cursor gives.
      await control.deploy('large', Object.fromEntries(times(6000, (n) => [`${n}.txt`, 'alike'])))
      await expect.poll(async () => (await edge.visit('large', '/5999.txt')).text).toBe('alike')

      expect((await control.api('DELETE', '/sites/site-0')).status).toBeLessThan(300)
      const file = join(tempFolder(), 'backup.tar')
      for (const args of [['gc'], ['backup', file], ['verify']]) {
        expect(await runCli(args, { env })).toMatchObject({ code: 0 })
      }
      expect((await runCli(['doctor'], { env })).stdout).toMatch(/^ok +Postgres .*through a pooler.*take writes/m)
      expect(control.output() + edge.output()).not.toMatch(/"level":(50|"error")/)

      const copy = { DATABASE_URL: await newUrl(), DATA_DIR: tempFolder() }
      expect(await runCli(['restore', file], { env: copy })).toMatchObject({ code: 0 })
      expect((await (await start('edge', copy)).visit('site-7')).text).toBe('two 7')
    })

    it.each([
      [/refused the login/, (url) => url.replace('secret', 'wrong')],
      [/refused a parameter/, (url) => `${url}?statement_timeout=1000`],
    ])('has doctor say %s', async (fault, spoil) => {
      const env = { DATABASE_URL: spoil(await newUrl()), DATA_DIR: tempFolder() }
      expect((await runCli(['doctor'], { env })).stdout).toMatch(fault)
    })
  })
})
