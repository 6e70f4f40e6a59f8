import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { Database } from '../../../src/catalog/database.ts'
import { Fleet } from '../../../src/catalog/monitoring/fleet.ts'
import { Traffic } from '../../../src/catalog/monitoring/traffic.ts'
import { lacks } from '../../support/binaries.ts'
import { ADMIN_TOKEN, runCli, startFenlight } from '../../support/fenlight.ts'
import { open, send } from '../../support/http.ts'
import { POSTGRES, startPostgres } from '../../support/postgres.ts'
import { tempFolder } from '../../support/temp.ts'

/** A new connection each time, which goes to the next worker. */
const FRESH = { agent: false }

const linesOf = (server, msg) =>
  server
    .output()
    .split('\n')
    .filter((line) => line.endsWith(`"msg":"${msg}"}`))
    .map((line) => JSON.parse(line))

it('refuses workers on the embedded database', async () => {
  const { code, stderr } = await runCli(['start'], { env: { WORKERS: '2', DATA_DIR: tempFolder() } })
  expect([code, stderr]).toEqual([1, expect.stringContaining('Set DATABASE_URL, or leave WORKERS at 1')])
})

describe.skipIf(lacks(POSTGRES))('a server with two workers', () => {
  let postgres
  let db
  let env
  let server

  beforeAll(async () => {
    postgres = await startPostgres()
    env = { DATABASE_URL: await postgres.createDatabase() }
    db = new Database({ url: env.DATABASE_URL })
    server = await startFenlight({ env: { ...env, WORKERS: '2' } })
  })

  afterAll(async () => {
    await server?.stop()
    await db?.close()
    await postgres?.stop()
  })

  const scrape = async (port) =>
    (await send(port, '/metrics', { ...FRESH, headers: { authorization: `Bearer ${ADMIN_TOKEN}` } })).text
  const requestsOf = async (name) => {
    const hours = await new Traffic(db).hourly({ did: 'did:web:localhost', name }, 2)
    return hours[0].requests + hours[1].requests
  }
  async function startEdge(own) {
    const edge = await startFenlight({
      role: 'edge',
      env: { ...env, DATA_DIR: server.dataDir, CACHE_DIR: tempFolder(), ...own },
    })
    onTestFinished(() => edge.stop('SIGKILL'))
    return edge
  }

  it('shows a deploy on every worker as soon as it is answered', async () => {
    for (let version = 0; version < 10; version++) {
      await server.deploy('fresh', { 'index.html': `version ${version}` })
      const answers = await Promise.all([1, 2, 3, 4].map(() => server.visit('fresh', '/', FRESH)))
      expect(answers.map(({ text }) => text)).toEqual(Array(4).fill(`version ${version}`))
    }
    expect(linesOf(server, 'listening')).toMatchObject([{ pid: server.pid, workers: 2 }])
  })

  it("gives every process's metrics on either port", async () => {
    for (const port of [server.ports.edge, server.ports.control]) {
      const series = (await scrape(port)).match(/^fenlight_requests_total\{.*status="200".*/gm)
      expect(series.map((line) => /worker="(\d)"/.exec(line)[1]).sort()).toEqual(['0', '1', '2'])
    }
  })

  it('reports its traffic, its processes and its log', async () => {
    await server.visit('fresh', '/gone?key=private')
    await expect.poll(() => requestsOf('fresh')).toBe(41)
    const missing = await new Traffic(db).topMissing({ did: 'did:web:localhost', name: 'fresh' }, 2, 5)
    expect(missing).toEqual([{ path: '/gone', requests: 1 }])
    const fleet = new Fleet(db)
    const worker = { role: 'edge', changesBehind: 0, tiers: { hot: { hits: expect.any(Number) } } }
    await expect.poll(() => fleet.processes()).toMatchObject([{ role: 'all', tiers: null }, worker, worker])
    await expect
      .poll(async () => (await fleet.recentLogs({ limit: 50 })).map(({ message }) => message))
      .toContain('listening')
  })

  it('fetches the changed files of a visited site before anyone asks', async () => {
    const visit = (method) => server.visit('busy', '/', { ...FRESH, method, headers: { 'accept-encoding': 'br' } })
    const tiers = async (method) =>
      [await visit(method), await visit(method)].map(({ headers }) => headers['x-cache-tier'])
    await server.deploy('busy', { 'index.html': 'one '.repeat(1000) })
    expect(await tiers('GET')).toEqual(['cold', 'cold'])
    await server.deploy('busy', { 'index.html': 'two '.repeat(1000) })
    // A HEAD tells the tier and moves nothing.
    await expect.poll(() => tiers('HEAD')).toEqual(['hot', 'hot'])
  })

  it('replaces a worker that dies, with one that finds its files on disk', async () => {
    const { pid } = linesOf(server, 'worker started').find(({ worker }) => worker === 2)
    process.kill(pid, 'SIGKILL')
    await server.waitFor(/"worker":2,"cause":"SIGKILL"/)
    await expect
      .poll(async () => {
        expect((await server.visit('fresh', '/', FRESH)).text).toBe('version 9')
        return linesOf(server, 'worker started').length
      })
      .toBe(3)
    await expect
      .poll(async () => {
        await server.visit('fresh', '/', FRESH)
        return scrape(server.ports.control)
      })
      .toMatch(/^fenlight_tier_hits_total\{(?=.*"warm")(?=.*worker="2").*\} 1$/m)
    expect(existsSync(join(server.dataDir, 'cache/workers-v1/2'))).toBe(true)
  })

  it('lets a download finish at SIGTERM, and stores the last counts', async () => {
    const film = randomBytes(24 * 1024 * 1024)
    await server.deploy('films', { 'film.mp4': film })
    const edge = await startEdge({ WORKERS: '2' })
    const response = await open(edge.ports.edge, '/film.mp4', { ...FRESH, headers: { host: 'films.localhost' } })
    edge.signal('SIGTERM')
    // A connection made just as the port closes is handed to no worker, and would wait for the primary to end.
    const knock = () => send(edge.ports.edge, '/health', { ...FRESH, signal: AbortSignal.timeout(500) })
    await expect.poll(() => knock().catch(({ code }) => code)).toBe('ECONNREFUSED')
    expect((await buffer(response)).equals(film)).toBe(true)
    expect((await edge.exited).code).toBe(0)
    expect(await requestsOf('films')).toBe(1)
    expect((await new Fleet(db).processes()).filter(({ name }) => name.includes(`:${edge.ports.edge} `))).toEqual([])
  })

  it('leaves no worker behind when the primary is killed', async () => {
    const edge = await startEdge({ WORKERS: '2' })
    await expect.poll(() => linesOf(edge, 'worker started')).toHaveLength(2)
    // This waits for the output to close, which the workers share.
    expect((await edge.stop('SIGKILL')).signal).toBe('SIGKILL')
    await expect(send(edge.ports.edge, '/health', FRESH)).rejects.toThrow('ECONNREFUSED')
  })

  it('stops, with the reason, if a worker cannot start', async () => {
    const blocked = tempFolder({ 'workers-v1/2': 'a file where the folder belongs' })
    const failing = startEdge({ WORKERS: '2', CACHE_DIR: blocked })
    await expect(failing).rejects.toThrow(/ENOTDIR.*Worker 2 could not start \(exit code 1\)/s)
  })

  it('serves from a database that takes no writes, and says so once', async () => {
    await db.sql`create role reader login superuser`
    await db.sql`alter role reader set default_transaction_read_only = on`
    const edge = await startEdge({ DATABASE_URL: env.DATABASE_URL.replace('postgres@', 'reader@') })
    await edge.visit('fresh')
    await edge.waitFor(/Postgres is read-only.*traffic and status are not stored/)
    expect((await edge.visit('fresh')).text).toBe('version 9')
    expect((await edge.stop()).code).toBe(0)
    expect(edge.output().match(/read-only/g)).toHaveLength(1)
  })
})
