import { readdirSync } from 'node:fs'
import { createServer as createHttpServer } from 'node:http'
import { createServer } from 'node:net'
import { join } from 'node:path'
import postgres from 'postgres'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { examine } from '../../src/cli/doctor/examine.ts'
import { BASE, NEEDS, useCluster } from '../control/domains/cluster.ts'
import { lacks } from '../support/binaries.ts'
import { ADMIN_TOKEN, runCli, startFenlight } from '../support/fenlight.ts'
import { listen } from '../support/ports.ts'
import { REDIS, startRedis } from '../support/redis.ts'
import { startS3 } from '../support/s3.ts'
import { tempFolder } from '../support/temp.ts'

const faultsOf = async (env, role) =>
  (await examine({ DATA_DIR: tempFolder(), ...env }, role))
    .filter(({ status, message }) => status !== 'ok' && !message.endsWith(' free'))
    .map(({ status, subject, message, advice }) => `${status} ${subject}: ${message}. ${advice}`)

it('works beside a running embedded server', async () => {
  const server = await startFenlight()
  onTestFinished(() => server.stop())
  const { code, output } = await server.cli(['doctor'])
  expect(code).toBe(0)
  expect(output).toMatch(/^ok +Postgres +Embedded/m)
  expect(output).not.toContain(ADMIN_TOKEN)
  expect((await server.visit('demo')).status).toBe(200)
})

it('names every variable that is wrong, and fails', async () => {
  const { code, stdout } = await runCli(['doctor', '--json'], { env: { PORT: 'x', DATABASE_URL: 'hunter2' } })
  expect(code).toBe(1)
  expect(
    JSON.parse(stdout)
      .checks.map(({ message }) => message.split(/\b/)[0])
      .sort(),
  ).toEqual(['DATABASE_URL', 'PORT'])
  expect(stdout).not.toContain('hunter2')
})

describe.skipIf(lacks({ ...NEEDS, ...REDIS }))('the doctor', () => {
  const cluster = useCluster()
  const here = { a: '127.0.0.1' }
  let redis
  let s3
  let rude
  beforeAll(async () => {
    redis = await startRedis()
    s3 = await startS3()
    rude = createServer((socket) => socket.resetAndDestroy())
    await listen(rude)
  })
  afterAll(() => Promise.all([redis?.stop(), s3?.stop(), rude?.close()]))

  it('finds nothing wrong with a sound setup, and changes nothing', async () => {
    await cluster.dns.set({ [BASE]: here, [`*.${BASE}`]: here })
    const parent = tempFolder()
    const env = { ...cluster.env, ...s3.env, REDIS_URL: redis.url, TRUSTED_PROXIES: 'loopback' }
    expect(await faultsOf({ ...env, DATA_DIR: join(parent, 'data') })).toEqual([])
    expect(readdirSync(parent)).toEqual([])
    expect(await (await fetch(`${s3.endpoint}/${s3.bucket}?list-type=2`)).text()).toContain('<KeyCount>0<')
    const sql = postgres(env.DATABASE_URL)
    onTestFinished(() => sql.end())
    expect(await sql`select from pg_tables where schemaname = 'public'`).toHaveLength(0)
  })

  it('notices a base host that is not the one in the database', async () => {
    await cluster.start('ingest')
    const { DATABASE_URL } = cluster.env
    expect(await faultsOf({ DATABASE_URL })).toEqual([expect.stringMatching(/^warning Postgres.*the same BASE_HOST/)])
  })

  it('tries a write to Postgres, and undoes it', async () => {
    await cluster.start('ingest')
    const { DATABASE_URL, BASE_HOST } = cluster.env
    const sql = postgres(DATABASE_URL)
    onTestFinished(() => sql.end())
    await sql`create role onlooker login in role pg_read_all_data`
    const faultsAs = async (user) =>
      (
        await faultsOf({
          BASE_HOST,
          DNS_SERVERS: cluster.dns.address,
          DATABASE_URL: DATABASE_URL.replace('postgres@', `${user}@`),
        })
      ).filter((fault) => fault.includes('Postgres'))
    expect(await faultsAs('onlooker')).toEqual([expect.stringMatching(/^error Postgres.*may not read and write/)])
    expect(await faultsAs('postgres')).toEqual([])
    expect(await sql`select from schedules where task ~ '^[0-9a-f-]{36}$'`).toHaveLength(0)
  })

  it.each([
    [['&*', '+@all', '-publish'], 1],
    [['&*', '+@all', '-subscribe'], 1],
    [['&wisp:*', '+@all'], 1],
    [['&wisp:cache-invalidate', '&fenlight:*', '+@all'], 0],
  ])('finds, for a Redis user with %j, %i faults', async (rules, count) => {
    const strict = await startRedis(['--user', 'me', 'on', '>hunter2', 'resetchannels', ...rules])
    onTestFinished(strict.stop)
    const faults = await faultsOf({ REDIS_URL: `redis://me:hunter2@127.0.0.1:${strict.port}` })
    expect(faults).toEqual(Array(count).fill(expect.stringMatching(/^error Redis.*Allow PUBLISH and SUBSCRIBE/)))
  })

  it.each([
    ['PUT', /A write failed/, 0],
    ['GET', /could not be deleted/, 1],
    ['DELETE', /doctor\/\S+ could not be deleted/, 0],
  ])('notices keys that may not %s', async (method, fault, edgeFaults) => {
    const own = await startS3()
    const gate = createHttpServer((request, response) => {
      if (request.method !== method) return own.server.emit('request', request, response)
      response.writeHead(403).end('<Error><Code>AccessDenied</Code></Error>')
    })
    onTestFinished(() => Promise.all([gate.close(), own.stop()]))
    const env = { ...own.env, S3_ENDPOINT: `http://127.0.0.1:${await listen(gate)}` }
    expect(await faultsOf(env)).toEqual([expect.stringMatching(fault)])
    expect(await faultsOf(env, 'edge')).toHaveLength(edgeFaults)
  })

  const postgresAt = (login, port, name) => ({ DATABASE_URL: `postgres://${login}@127.0.0.1:${port}/${name}` })
  it.each([
    [/^error Postgres.*does not exist/, () => postgresAt('postgres:hunter2', cluster.postgres.port, 'nope')],
    [/^error Postgres.*user and password/, () => postgresAt('nobody:hunter2', cluster.postgres.port, 'postgres')],
    [/^error Postgres.*host and port/, () => postgresAt('me:hunter2', rude.address().port, 'db')],
    [/^error Redis.*host and port/, () => ({ REDIS_URL: `redis://:hunter2@127.0.0.1:${rude.address().port}` })],
    [/^error Redis.*user and password/, () => ({ REDIS_URL: `redis://nobody:hunter2@127.0.0.1:${redis.port}` })],
    [/^error Redis.*percent-encoded/, () => ({ REDIS_URL: `redis://:hunter2%zz@127.0.0.1:${redis.port}` })],
    [/^error Storage.*S3_CREATE_BUCKET/, () => ({ ...s3.env, S3_BUCKET: 'nope', S3_SECRET_ACCESS_KEY: 'hunter2' })],
    [/^warning Storage.*Start control/, () => ({ ...s3.env, S3_BUCKET: 'nope', S3_CREATE_BUCKET: 'true' })],
    [/^error Storage.*S3_ENDPOINT/, () => ({ ...s3.env, S3_ENDPOINT: `http://127.0.0.1:${rude.address().port}` })],
    [/^error CACHE_DIR.*is a file/, () => ({ CACHE_DIR: join(tempFolder({ file: '' }), 'file/cache') })],
    [/^warning Configuration.*openssl rand/, () => ({ ADMIN_TOKEN: 'hunter2' })],
  ])('says %s', async (fault, env) => {
    const faults = await faultsOf(env())
    expect(faults).toEqual([expect.stringMatching(fault)])
    expect(faults[0]).not.toContain('hunter2')
  })

  it('names the DNS records that are missing or astray', async () => {
    await cluster.dns.set({ [BASE]: here, 'panel.test': { a: '127.0.0.9' } })
    expect(await faultsOf({ BASE_HOST: BASE, DOMAIN: 'panel.test', DNS_SERVERS: cluster.dns.address })).toEqual([
      expect.stringMatching(/^warning Configuration.*TRUSTED_PROXIES/),
      expect.stringContaining(`Create an A or AAAA record for *.${BASE}`),
      expect.stringContaining(`Create an A or AAAA record for *.dns.${BASE}`),
      expect.stringMatching(/^warning DNS: panel.test is 127.0.0.9, unlike/),
    ])
  })
})
