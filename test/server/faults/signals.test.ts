import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import postgres from 'postgres'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { lacks } from '../../support/binaries.ts'
import { startCluster } from '../../support/cluster.ts'
import { tarOf } from '../../support/fenlight.ts'
import { open, send } from '../../support/http.ts'
import { POSTGRES } from '../../support/postgres.ts'
import { REDIS } from '../../support/redis.ts'
import { tempFolder } from '../../support/temp.ts'

const paths = Array.from({ length: 30 }, (_, n) => `${n}.txt`)
const siteOf = (version) => Object.fromEntries(paths.map((path) => [path, `${version} ${path} `.repeat(100)]))

describe.skipIf(lacks({ ...POSTGRES, ...REDIS }))('with Postgres, Redis and S3', () => {
  let cluster
  let sql
  const film = randomBytes(10_000_000)
  beforeAll(async () => {
    cluster = await startCluster({ edges: 1 })
    sql = postgres(cluster.databaseUrl)
    await cluster.control.deploy('cinema', { 'index.html': 'x', 'film.mp4': film })
  })
  afterAll(async () => {
    await sql?.end()
    await cluster?.stop()
  })

  const untilLive = (version) =>
    expect
      .poll(() => Promise.all(paths.map(async (path) => (await cluster.edges[0].visit('victim', `/${path}`)).text)))
      .toEqual(Object.values(siteOf(version)))

  /** Holds a lock that the publish will need, and kills it once it waits there. */
  const whileLocked = (statement) => (upload, kill) =>
    sql.begin(async (tx) => {
      await tx.unsafe(statement)
      upload()
      await expect.poll(async () => (await sql`select from pg_locks where not granted`).length).toBeGreaterThan(0)
      await kill()
    })

  it.each([
    [
      'the archive arrives',
      async (upload, kill) => {
        await new Promise((sent) => upload(20_000, sent))
        await kill()
      },
    ],
    ['the blobs are being noted', whileLocked('lock table uploads')],
    [
      'the blobs are being stored',
      async (upload, kill) => {
        upload()
        for (let puts = 0; puts < 20; ) puts += (await once(cluster.s3.server, 'request'))[0].method === 'PUT'
        await kill()
      },
    ],
    ['the manifest is being written', whileLocked('lock table deploy_files in share mode')],
    ['the pointer has moved but not committed', whileLocked('select from instance for update')],
  ])('SIGKILL while %s leaves the old deploy, and the next one works', async (moment, interrupt) => {
    const own = { DATA_DIR: tempFolder() }
    const control = await cluster.start('control', own)
    await control.deploy('victim', siteOf('old'))
    const { deploy: old } = (await control.api('GET', '/sites/victim')).json
    const archive = await tarOf(siteOf(moment))
    let answer
    function upload(bytes, sent) {
      const body = new PassThrough()
      answer = control.api('PUT', '/sites/victim', body).catch(() => 'none')
      if (bytes) body.write(archive.subarray(0, bytes), sent)
      else body.end(archive)
    }
    await interrupt(upload, () => control.stop('SIGKILL'))

    expect(await answer).toBe('none')
    expect((await cluster.control.api('GET', '/sites/victim')).json.deploy).toBe(old)
    await untilLive('old')
    expect(readdirSync(join(own.DATA_DIR, 'tmp'))).toEqual([])
    await cluster.control.deploy('victim', siteOf(moment))
    await untilLive(moment)
  })

  it('SIGKILL after the answer leaves the new deploy', async () => {
    const control = await cluster.start('control', { REDIS_URL: '' })
    await control.deploy('victim', siteOf('acknowledged'))
    await control.stop('SIGKILL')
    await untilLive('acknowledged')
  })

  const download = (edge) => open(edge.ports.edge, '/film.mp4', { agent: false, headers: { host: 'cinema.localhost' } })

  it('SIGTERM fails readiness while the port still serves', async () => {
    const edge = await cluster.start('edge', { SHUTDOWN_DELAY: '600' })
    edge.signal('SIGTERM')
    await edge.waitFor(/draining/)
    expect(await send(edge.ports.edge, '/health')).toMatchObject({ status: 503, json: { status: 'draining' } })
    expect((await edge.visit('cinema')).text).toBe('x')
    await edge.stop('SIGKILL')
  })

  it('SIGTERM lets a download finish, and takes no new connection', async () => {
    const edge = await cluster.start('edge', { SHUTDOWN_TIMEOUT: '600' })
    const response = await download(edge)
    edge.signal('SIGTERM')
    await expect
      .poll(() => send(edge.ports.edge, '/health', { agent: false }).catch((error) => error.code))
      .toBe('ECONNREFUSED')
    expect(Buffer.concat(await response.toArray()).equals(film)).toBe(true)
    expect((await edge.exited).code).toBe(0)
  })

  it('SIGTERM does not wait for ever for a client that has stalled', async () => {
    const edge = await cluster.start('edge', { SHUTDOWN_TIMEOUT: '0.2' })
    const response = await download(edge)
    expect((await edge.stop()).code).toBe(0)
    await expect(response.toArray()).rejects.toThrow('aborted')
  })

  it('a client that is slow with its headers, its upload or its reading is cut off', async () => {
    const impatient = { HEADERS_TIMEOUT: '0.3', IDLE_TIMEOUT: '1', LOG_LEVEL: 'debug' }
    const [edge, control] = await Promise.all([cluster.start('edge', impatient), cluster.start('control', impatient)])
    const socket = connect(edge.ports.edge, '127.0.0.1').on('error', () => {})
    socket.write('GET / HTTP/1.1\r\nX-Slow: ')
    const drip = setInterval(() => socket.write('a'), 50)
    onTestFinished(() => clearInterval(drip))
    expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 408/)

    const body = new PassThrough()
    body.write((await tarOf(siteOf('stalled'))).subarray(0, 2000))
    await expect(control.api('PUT', '/sites/stalled', body)).rejects.toThrow(/hang up|ECONNRESET/)

    const response = await download(edge)
    await edge.waitFor(/an answer was cut short/)
    await expect(response.toArray()).rejects.toThrow('aborted')
  })
})
