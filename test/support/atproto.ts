import { execFile, fork } from 'node:child_process'
import { randomBytes, randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { createAccount, moveAccount, xrpc } from './atproto-account.ts'
import { startJetstream } from './atproto-jetstream.ts'
import { freePort, listen } from './ports.ts'

const beside = (path) => new URL(path, import.meta.url)

async function forkServer(options) {
  const port = await freePort()
  const child = fork(beside('atproto-server.mjs'), [JSON.stringify({ port, ...options })], { execArgv: [], env: {} })
  const exited = once(child, 'exit')
  const answers = new Map()
  child.on('message', ({ id, result }) => answers.get(id)(result))
  const answer = (id) =>
    Promise.race([
      new Promise((resolve) => answers.set(id, resolve)),
      exited.then(() => Promise.reject(new Error(`The ${options.kind} ended. Was \`npm ci\` run in test/services?`))),
    ])
  const ask = (command, argument) => {
    const id = randomUUID()
    child.send({ id, command, argument })
    return answer(id)
  }
  await answer('ready')
  return {
    url: `http://localhost:${port}`,
    /** The URLs asked for since the last call, or those of them that contain `match`. */
    takeRequests: async (match = '') => (await ask('takeRequests')).filter((url) => url.includes(match)),
    /** Fails requests whose URL contains `match`: `{ match, status = 503, error, headers, times = 1, after = 0 }`. */
    fail: (fault) => ask('fail', fault),
    mend: () => ask('mend'),
    async stop() {
      child.kill('SIGKILL')
      await exited
    },
  }
}

/** Answers `resolveHandle` for the accounts of every PDS, as an app view would. `claims` go first. */
async function startHandleResolver(servers, claims) {
  const server = createServer(async (request, response) => {
    const handle = new URL(request.url, 'http://localhost').searchParams.get('handle')
    let did = claims.get(handle)
    // A PDS would look any other name up in the DNS.
    for (const { url } of handle?.endsWith('.test') ? servers : []) {
      did ??= (await xrpc(url, `com.atproto.identity.resolveHandle?handle=${handle}`).catch(() => ({}))).did
    }
    response.writeHead(did ? 200 : 400, { 'content-type': 'application/json' })
    response.end(JSON.stringify(did ? { did } : { error: 'InvalidRequest', message: 'Unable to resolve handle' }))
  })
  return { url: `http://localhost:${await listen(server)}`, stop: () => server.close().closeAllConnections() }
}

/**
 * A real AT Protocol network on loopback: the reference PLC directory and PDS, each in a process of its own.
 * `pdsOptions` are those of the PDS's `ServerEnvironment`, such as `blobUploadLimit`.
 */
export async function startNetwork(pdsOptions = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'fenlight-atproto-'))
  const servers = []
  const jetstreams = []
  const handleClaims = new Map()
  const plc = await forkServer({ kind: 'plc' })
  const resolver = await startHandleResolver(servers, handleClaims)

  async function addPds(options = {}) {
    const dataDirectory = mkdtempSync(join(folder, 'pds-'))
    const adminPassword = randomUUID()
    const rotationKey = randomBytes(32).toString('hex')
    const server = await forkServer({
      kind: 'pds',
      didPlcUrl: plc.url,
      adminPassword,
      plcRotationKeyK256PrivateKeyHex: rotationKey,
      dataDirectory,
      blobstoreDiskLocation: join(dataDirectory, 'blobs'),
      ...options,
    })
    const pds = { ...server, adminPassword, rotationKey, firehoseUrl: server.url.replace('http', 'ws') }
    servers.push(pds)
    return pds
  }
  const pds = await addPds(pdsOptions)

  return {
    plc,
    pds,
    addPds,
    /** Handle → DID. What is set here is resolved, whatever the DID's document says. */
    handleClaims,
    /** For Fenlight. It allows the servers started so far, so read it after `addPds` and `startJetstream`. */
    get env() {
      const hosts = [plc, resolver, ...servers, ...jetstreams].map(({ url }) => new URL(url).host)
      return { PLC_URL: plc.url, HANDLE_RESOLVER_URL: resolver.url, OUTBOUND_ALLOW: hosts.join(',') }
    },
    /** Makes `<name>.test`. */
    createAccount: (name, on = pds) => createAccount(on, name),
    /** Migrates an account, with its records and blobs, and gives it as it is on the other PDS. */
    moveAccount: (account, to) => moveAccount(account, to, plc.url),
    /** A Jetstream stand-in that relays every PDS started so far. Its `url` is for FIREHOSE_URL. */
    async startJetstream() {
      const jetstream = await startJetstream(servers.map(({ firehoseUrl }) => firehoseUrl))
      jetstreams.push(jetstream)
      return jetstream
    },
    /** Runs wispctl, as in `wispctl(alice, 'deploy', '-p', dir, '-s', 'blog')`. Rejects if it fails. */
    wispctl(account, command, ...args) {
      const origins = {
        'https://bsky.social': account.pds.url,
        'https://plc.directory': plc.url,
        'https://public.api.bsky.app': resolver.url,
      }
      const program = fileURLToPath(beside('../services/node_modules/wispctl/dist/index.js'))
      const password = command === 'deploy' ? ['--password', account.password] : []
      return promisify(execFile)(
        process.execPath,
        ['--import', beside('atproto-loopback.mjs').href, program, command, account.handle, ...args, ...password],
        { env: { HOME: folder, LOOPBACK_ORIGINS: JSON.stringify(origins) }, maxBuffer: 64 * 1024 ** 2 },
      )
    },
    async stop() {
      await Promise.all([...jetstreams, resolver, ...servers, plc].map((server) => server.stop()))
      rmSync(folder, { recursive: true, force: true, maxRetries: 3 })
    },
  }
}
