import { afterAll, beforeAll, describe, expect, it, onTestFailed, onTestFinished } from 'vitest'
import { ownerOn } from '../../ingest/harness.ts'
import { startNetwork } from '../../support/atproto.ts'
import { lacks } from '../../support/binaries.ts'
import { runCli, startFenlight, tarOf } from '../../support/fenlight.ts'
import { send } from '../../support/http.ts'
import { PGBOUNCER, startPgBouncer } from '../../support/pgbouncer.ts'
import { POSTGRES, startPostgres } from '../../support/postgres.ts'
import { startRelay } from '../../support/relay.ts'
import { tempFolder } from '../../support/temp.ts'

async function forTest(starting) {
  const service = await starting
  onTestFinished(() => service.stop())
  return service
}

/** A primary and its streaming standby, with an empty database. */
async function newPair(shared = {}) {
  const primary = await forTest(startPostgres())
  const url = await primary.createDatabase()
  const standby = await forTest(startPostgres({ standbyOf: primary.port }))
  const env = { DATA_DIR: tempFolder(), ...shared }
  const envFor = (hosts, query = '') => ({
    ...env,
    DATABASE_URL: url.replace(/@[^/]+/, `:secret@${hosts.map(({ port }) => `127.0.0.1:${port}`)}`) + query,
  })
  async function start(role, hosts, query) {
    const server = await startFenlight({ role, env: { ...envFor(hosts, query), CACHE_DIR: tempFolder() } })
    onTestFinished(() => server.stop('SIGKILL'))
    onTestFailed(() => process.stderr.write(server.output()))
    async function health() {
      const { status, json } = await send(server.ports[role], '/health')
      return `${status} ${json.dependencies.postgres}`
    }
    return { ...server, health }
  }
  async function replicated() {
    const [{ lsn }] = await primary.run('select pg_current_wal_lsn() as lsn')
    await expect.poll(() => standby.run(`select where pg_last_wal_replay_lsn() >= '${lsn}'`)).toHaveLength(1)
  }
  return { primary, standby, envFor, start, replicated }
}

const serves = (edge, text) => expect.poll(async () => (await edge.visit('site')).text).toBe(text)
const deploy = async (control, text) =>
  (await control.api('PUT', '/sites/site', await tarOf({ 'index.html': text }))).status

describe.skipIf(lacks({ ...POSTGRES, ...PGBOUNCER }))('with a standby', () => {
  it.each([
    ['stops', '?target_session_attrs=read-write'],
    ['falls silent', ''],
    ['stops behind PgBouncer', ''],
  ])('every role follows a failover when the primary %s', async (how, query) => {
    const { primary, standby, start, replicated } = await newPair()
    const reach = ({ port }) =>
      forTest(how.endsWith('PgBouncer') ? startPgBouncer(port, 'transaction') : startRelay(port))
    const [old, next] = [await reach(primary), await reach(standby)]
    const control = await start('control', [next, old], query)
    const [edge, ingest] = await Promise.all(['edge', 'ingest'].map((role) => start(role, [old, next], query)))
    expect(await deploy(control, 'before')).toBe(200)
    await serves(edge, 'before')
    await replicated()

    if (how === 'falls silent') old.freeze()
    else await primary.halt()
    for (const writer of [control, ingest]) await expect.poll(writer.health).toMatch(/^503/)
    expect(await deploy(control, 'between')).toBe(503)
    await expect.poll(edge.health).toBe('200 read-only')
    await serves(edge, 'before')

    await standby.run('select pg_promote()')
    for (const each of [control, ingest, edge]) await expect.poll(each.health).toBe('200 up')
    expect(await deploy(control, 'after')).toBe(200)
    await serves(edge, 'after')
  })

  it.each(['a list of hosts', 'one name'])(
    'processes leave a primary that turns read-only, given %s',
    async (given) => {
      const { primary, standby, start, replicated } = await newPair()
      const name = await forTest(startRelay(primary.port))
      const hosts = given === 'one name' ? [name] : [primary, standby]
      const control = await start('control', hosts)
      const edge = await start('edge', hosts, given === 'one name' ? '' : '?target_session_attrs=primary')
      await replicated()
      await primary.run('alter system set default_transaction_read_only = on')
      await primary.run('select pg_reload_conf()')
      await expect.poll(control.health).toBe('503 read-only')
      await standby.run('select pg_promote()')
      name.redirect(standby.port)
      await expect.poll(control.health).toBe('200 up')
      expect(await deploy(control, 'after')).toBe(200)
      await serves(edge, 'after')
      await expect.poll(edge.health).toBe('200 up')
    },
  )

  it('an edge drops a deploy that the failover lost', async () => {
    const { primary, standby, start, replicated } = await newPair()
    const [control, edge] = await Promise.all(['control', 'edge'].map((role) => start(role, [primary, standby])))
    await deploy(control, 'kept')
    await replicated()
    await standby.halt()
    await deploy(control, 'lost')
    await serves(edge, 'lost')
    await primary.halt()
    await standby.resume()
    await standby.run('select pg_promote()')
    await serves(edge, 'kept')
  })

  it('control and doctor say so if they have only the standby', async () => {
    const { primary, standby, envFor, start, replicated } = await newPair()
    await expect(start('control', [standby])).rejects.toThrow('DATABASE_URL: Postgres is read-only')
    await (await start('control', [primary])).stop()
    await replicated()
    const doctor = async (hosts, ...args) => (await runCli(['doctor', ...args], { env: envFor(hosts) })).stdout
    expect(await doctor([standby])).toMatch(/^error +Postgres +It is read-only/m)
    expect(await doctor([standby], '--role', 'edge')).toMatch(/^warning +Postgres .*discovered or rechecked/m)
    expect(await doctor([standby, primary])).toMatch(/^ok +Postgres .*take writes/m)
    await standby.halt()
    await primary.run('drop database test_1 with (force)')
    expect(await doctor([standby, primary])).toMatch(/^error +Postgres +The database does not exist/m)
  })

  describe('and a PDS', () => {
    let network
    beforeAll(async () => {
      network = await startNetwork()
    })
    afterAll(() => network?.stop())

    it('an edge on the replica alone serves what it has, and says what it lacks', async () => {
      const { primary, standby, start } = await newPair(network.env)
      const [control, edge] = await Promise.all([start('control', [primary]), start('edge', [standby])])
      for (const text of ['one', 'two']) {
        await deploy(control, text)
        await serves(edge, text)
      }
      await edge.waitFor(/Postgres is read-only.*discovered or rechecked/)
      expect(await edge.health()).toBe('200 read-only')
      const account = await network.createAccount('unseen')
      await account.putSite('site', { 'index.html': 'one' })
      expect((await ownerOn(edge, account).visit('site/')).status).toBe(503)
    })

    it('an edge that also knows the primary reads from the replica, and discovers and rechecks', async () => {
      const { primary, standby, start, replicated } = await newPair({ ...network.env, RECHECK_INTERVAL: '1' })
      await start('ingest', [primary])
      await replicated()
      const edge = await start('edge', [primary, standby], '?target_session_attrs=prefer-standby')
      expect(await edge.health()).toBe('200 up')
      const account = await network.createAccount('found')
      const owner = ownerOn(edge, account)
      await account.putSite('site', { 'index.html': 'one' })
      expect((await owner.visit('site/')).text).toBe('one')
      await account.putSite('site', { 'index.html': 'two' })
      await owner.serves('site/', 'two')

      await standby.run('select pg_wal_replay_pause()')
      await account.putSite('late', { 'index.html': 'late' })
      expect((await owner.visit('late/')).status).toBe(503)
      await standby.run('select pg_wal_replay_resume()')
      await owner.serves('late/', 'late')

      await standby.halt()
      await account.putSite('site', { 'index.html': 'three' })
      await owner.serves('site/', 'three')
    })
  })
})
