import { createServer } from 'node:http'
import { join } from 'node:path'
import { parseEnv } from 'node:util'
import { describe, expect, it, onTestFinished } from 'vitest'
import { parseConfig } from '../../../src/server/config/config.ts'
import { lacks } from '../../support/binaries.ts'
import { ROOT } from '../../support/fenlight.ts'
import { listen } from '../../support/ports.ts'
import { launch } from '../../support/process.ts'
import { COMPOSE, EXAMPLE, FILLED, read, runCompose, servicesFor } from './compose.ts'

const SECRETS = ['ADMIN_TOKEN', 'POSTGRES_PASSWORD', 'S3_ACCESS_KEY_ID', 'S3_SECRET_ACCESS_KEY']
const ROLES = ['control', 'ingest', 'edge']

const configOf = ({ environment, command }) => parseConfig(environment, command.at(-1))

describe.skipIf(lacks(COMPOSE))('docker-compose.yml', () => {
  it('gives each role a valid configuration that agrees with the other services', async () => {
    // As someone who also uses `npm start` might have it.
    const services = await servicesFor(`${FILLED}\nPORT=4000\nDATA_DIR=mine\nKEEP_DEPLOYS=3\n`)
    const { caddy, postgres, s3 } = services
    for (const role of ROLES) {
      expect(configOf(services[role])).toMatchObject({
        role,
        baseHost: 'example.com',
        host: '0.0.0.0',
        dataDir: '/data',
        keepDeploys: 3,
        adminToken: role === 'control' ? 'my/ADMIN_TOKEN@' : undefined,
        databaseUrl: `postgres://${postgres.environment.POSTGRES_USER}@postgres:5432/${postgres.environment.POSTGRES_DB}`,
        redisUrl: 'redis://redis:6379',
        s3: {
          endpoint: 'http://s3:8333',
          createBucket: true,
          credentials: {
            accessKeyId: s3.environment.AWS_ACCESS_KEY_ID,
            secretAccessKey: s3.environment.AWS_SECRET_ACCESS_KEY,
          },
        },
      })
      expect(services[role].environment.PGPASSWORD).toBe(postgres.environment.POSTGRES_PASSWORD)
    }
    expect(caddy.environment.CONTROL).toBe(`control:${configOf(services.control).ports.control}`)
    expect(read('Caddyfile')).toContain(`{$EDGE_PORT:${configOf(services.edge).ports.edge}}`)
  })

  it('pins every image, checks every service, publishes only 80 and 443, and shares no warm tier', async () => {
    const services = await servicesFor(FILLED)
    for (const [name, { image, healthcheck, ports = [] }] of Object.entries(services)) {
      if (!ROLES.includes(name)) expect(image).toMatch(/:\d+\.\d+/)
      expect(healthcheck.test[0]).toBe('CMD')
      expect(new Set(ports.map(({ published }) => Number(published)))).toEqual(
        new Set(name === 'caddy' ? [80, 443] : []),
      )
    }
    expect(services.edge.volumes).toEqual(['/data'])
  })

  it.each(['BASE_HOST', ...SECRETS])('has no default for %s', async (name) => {
    const { code, stderr } = await runCompose(FILLED.replace(new RegExp(`^${name}=.*`, 'm'), `${name}=`))
    expect(code).not.toBe(0)
    expect(stderr).toContain(`set ${name} in .env`)
  })

  it('accepts every option in .env.example, R2 among them', async () => {
    const services = await servicesFor(FILLED.replace(/^#(?=\w+=)/gm, ''))
    expect(configOf(services.edge).s3).toMatchObject({ endpoint: expect.stringContaining('.r2.'), createBucket: false })
    expect([services.s3.deploy.replicas, services.edge.deploy.replicas]).toEqual([0, 2])
    for (const role of ROLES) expect(Object.keys(services[role].depends_on)).toEqual(['postgres', 'redis'])
  })

  it('leaves the endpoint to the SDK for AWS', async () => {
    const { edge } = await servicesFor(`${FILLED}\nS3_ENDPOINT=\nS3_REGION=eu-west-1\nS3_FORCE_PATH_STYLE=false\n`)
    expect(configOf(edge).s3).toMatchObject({ endpoint: undefined, region: 'eu-west-1', forcePathStyle: false })
  })
})

it.each([EXAMPLE, FILLED])('leaves `npm start` its embedded stores beside a .env for compose (%#)', (envFile) => {
  expect(parseConfig(parseEnv(envFile))).toMatchObject({ databaseUrl: undefined, redisUrl: undefined, s3: undefined })
})

it.each([
  [200, 0],
  [503, 1],
])("turns a health status of %i into the image's exit code %i", async (status, code) => {
  const server = createServer((request, response) => response.writeHead(request.url === '/health' ? status : 404).end())
  const port = await listen(server)
  onTestFinished(() => server.close())
  const env = { PORT: port, PORT_CONTROL: port, HEALTH_PORT: port }
  expect((await launch(process.execPath, [join(ROOT, 'scripts/healthcheck.mjs')], { env }).exited).code).toBe(code)
})
