import { afterAll, beforeAll } from 'vitest'
import { DNSMASQ, startDns } from '../../support/dns.ts'
import { startFenlight } from '../../support/fenlight.ts'
import { POSTGRES, startPostgres } from '../../support/postgres.ts'

export const NEEDS = { ...POSTGRES, ...DNSMASQ }
export const BASE = 'host.test'

/** Postgres and DNS for one suite. `start` adds a Fenlight process to them; all are stopped after the suite. */
export function useCluster() {
  const servers = []
  const cluster = {
    async start(role, env) {
      const server = await startFenlight({ role, env: { ...cluster.env, ...env } })
      servers.push(server)
      return server
    },
  }
  beforeAll(async () => {
    cluster.postgres = await startPostgres()
    cluster.dns = await startDns()
    const DATABASE_URL = await cluster.postgres.createDatabase()
    cluster.env = { BASE_HOST: BASE, DATABASE_URL, DNS_SERVERS: cluster.dns.address, DNS_CHECK_INTERVAL: '0' }
  })
  afterAll(async () => {
    await Promise.all(servers.map((server) => server.stop('SIGKILL')))
    await Promise.all([cluster.dns?.stop(), cluster.postgres?.stop()])
  })
  return cluster
}

/** An owner other than the operator, who calls the API with a token of their own. */
export async function ownerOn(server, name) {
  const did = `did:plc:${name}`
  const { token } = (await server.api('POST', `/tokens?did=${did}`, { name: 'tests' })).json
  const api = (method, path, body) => server.api(method, path, body, token)
  return {
    did,
    api,
    claim: (domain, body) => api('PUT', `/domains/${domain}`, body),
    verify: async (domain) => (await api('POST', `/domains/${domain}/verify`)).json,
    status: async (domain) => (await api('GET', `/domains/${domain}`)).json,
    deploy: (site, text) => server.deploy(site, { 'index.html': text }, `?did=${did}`),
  }
}
