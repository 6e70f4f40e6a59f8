import { readFile } from 'node:fs/promises'
import { resolve } from 'node:path'
import type { Command } from 'commander'
import { readAdminToken } from '../server/admin-token.ts'
import { readEnvFile } from '../server/config/env-file.ts'
import type { Environment } from '../server/config/variables.ts'
import { controlUrlFile } from '../server/control-url.ts'
import { packagePath } from '../server/package.ts'
import { decodeText } from '../site/decode-text.ts'

export interface ConnectionOptions {
  readonly server?: string
  readonly token?: string
  readonly did?: string
  readonly json?: boolean
}

export interface Connection {
  readonly server: URL
  readonly token: string
  readonly did?: string
}

/** The flags of every command that calls control. */
export const withConnection = (command: Command): Command =>
  command
    .option('--server <url>', "control's URL (or FENLIGHT_SERVER); a server on this machine is found without it")
    .option('--token <token>', 'a token (or FENLIGHT_TOKEN)')
    .option('--did <did>', 'act for this owner; needs the admin token')
    .option('--json', 'print the result as JSON')

/** A server started in this folder, or else in the checkout that this command comes from. */
async function findLocalServer(env: Environment): Promise<{ server: URL; token: string | undefined } | undefined> {
  const places = [
    { dir: process.cwd(), vars: env },
    ...(env.DATA_DIR ? [] : [{ dir: packagePath(), vars: { ...readEnvFile(packagePath()).variables, ...env } }]),
  ]
  for (const { dir, vars } of places) {
    const dataDir = resolve(dir, vars.DATA_DIR || 'data')
    const server = URL.parse((await readFile(controlUrlFile(dataDir)).then(decodeText, () => '')).trim())
    if (server) return { server, token: vars.ADMIN_TOKEN || (await readAdminToken(dataDir)) }
  }
  return undefined
}

function parseServer(text: string): URL {
  const isLocal = /^(localhost|127\.[\d.]+|\[::1\])(:|$)/.test(text)
  const url = URL.parse(text.includes('://') ? text : `${isLocal ? 'http' : 'https'}://${text}`)
  if (url && /^https?:$/.test(url.protocol)) return url
  throw new Error(`The server must be a URL such as https://example.com, not ${JSON.stringify(text)}`)
}

const isLoopback = ({ hostname }: URL): boolean => ['localhost', '127.0.0.1', '[::1]'].includes(hostname)

export async function resolveConnection(
  options: ConnectionOptions,
  env: Environment = process.env,
): Promise<Connection> {
  const named = options.server ?? env.FENLIGHT_SERVER
  const given = (options.token ?? env.FENLIGHT_TOKEN)?.trim()
  const local = named && given ? undefined : await findLocalServer(env)
  const server = named ? parseServer(named) : (local?.server ?? new URL(`http://127.0.0.1:${env.PORT_CONTROL || 8000}`))
  // The admin token found on this machine is never sent to another server.
  const ownToken = !named || (isLoopback(server) && server.port === local?.server.port) ? local?.token : undefined
  const token = given || ownToken || (isLoopback(server) ? env.ADMIN_TOKEN : undefined)
  if (token && !/^[!-~]+$/.test(token)) throw new Error('The token holds a space, or a character that no token has')
  if (token) return { server, token, did: options.did }
  throw new Error(
    named || local
      ? 'No token. Pass --token, or set FENLIGHT_TOKEN.'
      : 'No Fenlight server was found here. Start one, set DATA_DIR to its data folder, or pass --server and --token.',
  )
}
