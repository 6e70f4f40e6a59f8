import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import { pack } from 'tar-stream'
import { send } from './http.ts'
import { launch } from './process.ts'
import { makeFolder, removeFolder } from './temp.ts'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const ADMIN_TOKEN = 'an-admin-token-for-tests-only'
/** Nothing listens here, and no test may reach the public network. */
const NOWHERE = 'http://127.0.0.1:1'

/** None of the developer's own variables, which might name a real database. */
const baseEnv = {
  PATH: process.env.PATH,
  AWS_EC2_METADATA_DISABLED: 'true',
  PLC_URL: NOWHERE,
  HANDLE_RESOLVER_URL: NOWHERE,
  DNS_SERVERS: '127.0.0.1:1',
}

/** Starts the built command. `wrapper` is a command to run it under. */
export function launchCli(args, { env, wrapper = [], ...options } = {}) {
  const [command, ...rest] = [...wrapper, process.execPath, join(ROOT, 'bin/fenlight.js'), ...args]
  return launch(command, rest, { cwd: join(ROOT, 'test'), ...options, env: { ...baseEnv, ...env } })
}

/** Runs a command to its end: `{ code, stdout, stderr, output }`. */
export const runCli = (args, options) => launchCli(args, options).exited

export function tarOf(files) {
  const tar = pack()
  for (const [name, content] of Object.entries(files)) tar.entry({ name }, content)
  tar.finalize()
  return buffer(tar)
}

function controlClient(port, adminToken) {
  /** `body` is sent as JSON unless it is bytes or a stream. */
  function api(method, path, body, token = adminToken) {
    const isRaw = body === undefined || Buffer.isBuffer(body) || body.pipe
    const headers = token ? { authorization: `Bearer ${token}` } : {}
    return send(port, `/api${path}`, { method, headers, body: isRaw ? body : JSON.stringify(body) })
  }
  /** `query` is as in `?preview`. Throws unless the deploy succeeds. */
  async function deploy(site, files, query = '') {
    const response = await api('PUT', `/sites/${site}${query}`, await tarOf(files))
    if (response.status !== 200) throw new Error(`The deploy got ${response.status}: ${response.text}`)
    return response.json
  }
  return { api, deploy }
}

/**
 * Starts a server as its own process, on free ports. Without `env.DATA_DIR` it gets a folder that `stop` removes.
 * `visit` takes a hostname, or a label under the base host.
 */
export async function startFenlight({ role, env = {}, args = [], wrapper } = {}) {
  const dataDir = env.DATA_DIR ?? makeFolder()
  const fullEnv = { PORT: '0', PORT_CONTROL: '0', HEALTH_PORT: '0', ADMIN_TOKEN, DATA_DIR: dataDir, ...env }
  const server = launchCli(['start', ...(role ? ['--role', role] : []), ...args], { env: fullEnv, wrapper })
  const tidy = () => env.DATA_DIR ?? removeFolder(dataDir)
  const listening = await server.waitFor(/^\{.*"msg":"listening"\}$/m).catch((error) => {
    tidy()
    throw error
  })
  const { ports } = JSON.parse(listening[0])
  const token = fullEnv.ADMIN_TOKEN || (ports.control && readFileSync(join(dataDir, 'admin-token'), 'utf8').trim())

  return {
    ...server,
    ...controlClient(ports.control, token),
    ports,
    dataDir,
    env: fullEnv,
    visit(name, path = '/', { headers, ...options } = {}) {
      const host = name.includes('.') ? name : `${name}.${env.BASE_HOST ?? 'localhost'}`
      return send(ports.edge, path, { ...options, headers: { host, ...headers } })
    },
    /** A command run beside this server. */
    cli: (args, options) => runCli(args, { ...options, env: { ...fullEnv, ...options?.env } }),
    async stop(signal) {
      const result = await server.stop(signal)
      tidy()
      return result
    },
  }
}
