import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { pipeline } from 'node:stream'
import { createServer } from 'node:tls'
import { describe, expect, it, onTestFinished } from 'vitest'
import { lacks } from '../support/binaries.ts'
import { startFenlight } from '../support/fenlight.ts'
import { send } from '../support/http.ts'
import { listen } from '../support/ports.ts'
import { REDIS, startRedis } from '../support/redis.ts'
import { tempFolder } from '../support/temp.ts'

/** Redis behind a TLS proxy that notes the server names it is sent. */
async function startTlsRedis() {
  const [key, cert] = ['key.pem', 'cert.pem'].map((name) => join(tempFolder(), name))
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=redis -addext'.split(' ')
  const altNames = 'subjectAltName=DNS:localhost,IP:127.0.0.1'
  execFileSync('openssl', [...request, altNames, '-keyout', key, '-out', cert], { stdio: 'ignore' })
  const redis = await startRedis()
  const names = new Set()
  const proxy = createServer({ key: readFileSync(key), cert: readFileSync(cert) }, (socket) => {
    names.add(socket.servername)
    pipeline(socket, connect(redis.port, '127.0.0.1'), socket, () => {})
  })
  onTestFinished(() => Promise.all([proxy.close(), redis.stop()]))
  return { port: await listen(proxy), cert, names }
}

describe.skipIf(lacks({ ...REDIS, openssl: 'openssl' }))('rediss://', () => {
  it.each([
    ['localhost', 'localhost'],
    ['127.0.0.1', false],
  ])('to %s sends the server name %s, and checks the certificate', async (host, name) => {
    const { port, cert, names } = await startTlsRedis()
    const server = await startFenlight({ env: { REDIS_URL: `rediss://${host}:${port}`, NODE_EXTRA_CA_CERTS: cert } })
    onTestFinished(() => server.stop('SIGKILL'))
    await expect.poll(async () => (await send(server.ports.control, '/health')).json.dependencies.redis).toBe('up')
    expect((await server.cli(['doctor'])).stdout).toMatch(/^ok +Redis/m)
    expect([...names]).toEqual([name])
    const untrusting = await server.cli(['doctor'], { env: { NODE_EXTRA_CA_CERTS: undefined } })
    expect(untrusting.stdout).toMatch(/^error +Redis +Its certificate is not trusted/m)
  })
})
