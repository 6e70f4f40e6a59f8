import { spawn } from 'node:child_process'
import { on, once } from 'node:events'
import { mkdir } from 'node:fs/promises'
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { homedir } from 'node:os'
import { dirname, join } from 'node:path'
import {
  buildAtprotoLoopbackClientMetadata,
  NodeOAuthClient,
  type NodeSavedSession,
  type NodeSavedSessionStore,
  type NodeSavedState,
  requestLocalLock,
  TokenInvalidError,
  TokenRefreshError,
  TokenRevokedError,
} from '@atproto/oauth-client-node'
import { z } from 'zod'
import { excerpt } from '../../atproto/errors.ts'
import { oauthNetwork, SITE_SCOPE } from '../../atproto/oauth.ts'
import type { Session } from '../../atproto/session.ts'
import { Refusal } from '../../site/refusal.ts'
import { note } from '../terminal.ts'
import type { Network } from './network.ts'
import { readState, writeState } from './state-file.ts'

const TIMEOUT_MS = 10 * 60_000
const OPENERS: Partial<Record<NodeJS.Platform, [string, ...string[]]>> = {
  darwin: ['open'],
  win32: ['rundll32', 'url.dll,FileProtocolHandler'],
}
const sessionFile = z.strictObject({ sessions: z.record(z.string(), z.custom<NodeSavedSession>()) })

function defaultStore(): string {
  return join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'fenlight', 'oauth-sessions.json')
}

/** The session that `store` holds for the DID, or else a new one from the owner's browser. */
export async function signInWithBrowser(
  network: Network,
  did: string,
  { store = defaultStore(), signal }: { store?: string; signal: AbortSignal },
): Promise<Session> {
  await mkdir(dirname(store), { recursive: true, mode: 0o700 })
  const known = (await readState(store, sessionFile))?.sessions[did]
  // Refreshing shows at once whether the session still stands.
  const restored = known && (await oauthClient(network, store).restore(did, true).catch(ifEnded))
  if (restored) return restored
  if (process.env.CI && !process.stdin.isTTY) {
    throw new Refusal(
      'AuthenticationRequired',
      'There is no browser here: set FENLIGHT_APP_PASSWORD to an app password',
    )
  }

  const server = createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const deadline = AbortSignal.timeout(TIMEOUT_MS)
  try {
    const client = oauthClient(network, store, (server.address() as AddressInfo).port)
    const url = await client.authorize(did, { signal })
    note(`Sign in with your browser: ${url}`)
    openBrowser(url)
    const session = await receiveSession(server, client, AbortSignal.any([signal, deadline]))
    if (session.did === did) return session
    throw new Refusal('Forbidden', `The browser signed in as ${session.did}, not as ${did}`)
  } catch (error) {
    throw deadline.aborted ? new Refusal('AuthenticationRequired', 'Nobody signed in within 10 minutes') : error
  } finally {
    server.close().closeAllConnections()
  }
}

function ifEnded(error: unknown): undefined {
  if (![TokenRefreshError, TokenRevokedError, TokenInvalidError].some((kind) => error instanceof kind)) throw error
}

function oauthClient({ outbound, identities }: Network, store: string, port = 80): NodeOAuthClient {
  const states = new Map<string, NodeSavedState>()
  return new NodeOAuthClient({
    ...oauthNetwork(outbound, identities),
    // A session belongs to its client ID, so the ID leaves out the port, which servers ignore on loopback.
    clientMetadata: {
      ...buildAtprotoLoopbackClientMetadata({ scope: SITE_SCOPE, redirect_uris: ['http://127.0.0.1/callback'] }),
      redirect_uris: [`http://127.0.0.1:${port}/callback`],
    },
    stateStore: {
      get: (key) => states.get(key),
      set: (key, state) => void states.set(key, state),
      del: (key) => void states.delete(key),
    },
    sessionStore: fileStore(store),
    requestLock: requestLocalLock,
  })
}

function fileStore(path: string): NodeSavedSessionStore {
  const read = async (): Promise<Record<string, NodeSavedSession>> =>
    (await readState(path, sessionFile))?.sessions ?? {}
  return {
    get: async (did) => (await read())[did],
    set: async (did, session) => writeState(path, { sessions: { ...(await read()), [did]: session } }),
    del: async (did) => writeState(path, { sessions: { ...(await read()), [did]: undefined } }),
  }
}

async function receiveSession(server: Server, client: NodeOAuthClient, signal: AbortSignal): Promise<Session> {
  const requests = on(server, 'request', { signal }) as AsyncIterable<[IncomingMessage, ServerResponse]>
  for await (const [{ url = '' }, response] of requests) {
    const reply = (status: number, text: string): Promise<void> =>
      new Promise((resolve) => {
        response.once('close', resolve).writeHead(status, { 'content-type': 'text/plain; charset=utf-8' }).end(text)
        if (response.closed) resolve()
      })
    const params = new URLSearchParams(url.split('?')[1])
    if (!url.startsWith('/callback?') || !params.has('state')) {
      await reply(404, 'Not found')
      continue
    }
    try {
      const { session } = await client.callback(params)
      await reply(200, 'You are signed in. Close this tab and go back to the terminal.')
      return session
    } catch (cause) {
      const message = `The sign-in failed: ${excerpt(cause instanceof Error ? cause.message : String(cause))}`
      await reply(400, message)
      throw new Refusal('AuthenticationRequired', message, { cause })
    }
  }
  throw signal.reason
}

/** The address has been printed, so it is no matter if this fails. */
function openBrowser(url: URL): void {
  if (!process.stderr.isTTY || !/^https?:$/.test(url.protocol)) return
  const [command, ...args] = OPENERS[process.platform] ?? ['xdg-open']
  spawn(command, [...args, url.href], { stdio: 'ignore', detached: true })
    .on('error', () => {})
    .unref()
}
