import { writeFile } from 'node:fs/promises'
import type { RequestListener } from 'node:http'
import { isIPv6 } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { type Logger, pino } from 'pino'
import { Listener } from '../../net/listener.ts'
import { instanceDid } from '../../site/site-id.ts'
import type { Config, Role } from '../config/config.ts'
import { controlUrlFile } from '../connection.ts'
import { stopSignal } from '../terminal.ts'
import { banner } from './banner.ts'
import { DEMO, publishDemo } from './demo.ts'
import { openRuntime, type Runtime, runs } from './runtime.ts'
import { Teardown } from './teardown.ts'

type StartRole = (runtime: Runtime) => Promise<RequestListener>

/** Loaded on demand, so that an edge carries none of control's libraries. */
const ROLES: Readonly<Record<Role, () => Promise<StartRole>>> = {
  edge: async () => (await import('./edge-role.ts')).startEdge,
  control: async () => (await import('./control-role.ts')).startControl,
  ingest: async () => (await import('./ingest-role.ts')).startIngest,
}

function createLog({ logLevel, role }: Config): Logger {
  const formatters = { level: (level: string): object => ({ level }) }
  const base = { role: role ?? 'all', pid: process.pid }
  return pino({ level: logLevel, base, formatters, timestamp: pino.stdTimeFunctions.isoTime }, process.stderr)
}

async function bindPorts(config: Config, teardown: Teardown): Promise<Map<Role, Listener>> {
  const { host, ports, role: only, timeouts } = config
  const settings = { edge: 'PORT', control: only ? 'PORT' : 'PORT_CONTROL', ingest: 'HEALTH_PORT' }
  const listeners = new Map<Role, Listener>()
  for (const role of only ? [only] : (['edge', 'control'] as const)) {
    const limits = { headersTimeoutMs: timeouts.headersMs, idleTimeoutMs: timeouts.idleMs }
    const listener = await Listener.bind({ host, port: ports[role], setting: settings[role], ...limits })
    teardown.add(() => listener.drain(0))
    listeners.set(role, listener)
  }
  return listeners
}

/** Lets the CLI on this machine find control without being told. */
async function leaveAddress({ host, ports, dataDir }: Config): Promise<void> {
  const address = host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host
  await writeFile(controlUrlFile(dataDir), `http://${isIPv6(address) ? `[${address}]` : address}:${ports.control}\n`)
}

async function serve(given: Config, teardown: Teardown): Promise<void> {
  const listeners = await bindPorts(given, teardown)
  const bound = Object.fromEntries(Array.from(listeners, ([role, { port }]) => [role, port]))
  const config = { ...given, ports: { ...given.ports, ...bound } }
  const log = createLog(config)
  const runtime = await openRuntime({ config, log, teardown })
  const handlers = new Map<Role, RequestListener | undefined>()
  for (const [role, load] of Object.entries(ROLES) as [Role, () => Promise<StartRole>][]) {
    if (runs(config, role)) handlers.set(role, await (await load())(runtime))
  }
  const isTrial = !config.role && !config.databaseUrl
  if (isTrial) await publishDemo(runtime).catch((err: unknown) => log.warn({ err }, 'the demo site was not published'))
  if (runs(config, 'control')) await leaveAddress(config)
  const demo = isTrial ? await runtime.catalog.sites.find({ did: instanceDid(config.baseHost), name: DEMO }) : undefined

  const stopping = stopSignal()
  for (const [role, handler] of handlers) if (handler) listeners.get(role)?.serve(handler)
  log.info({ host: config.host, ports: bound }, 'listening')
  if (!config.role) process.stdout.write(banner(runtime, demo))

  log.info({ signal: await stopping }, 'draining')
  runtime.health.draining = true
  // Time for a load balancer to see that, before the port closes under it.
  await sleep(config.timeouts.shutdownDelayMs)
  await Promise.all(Array.from(listeners.values(), (listener) => listener.drain(config.timeouts.shutdownMs)))
}

/** Runs the server until SIGTERM or SIGINT. */
export async function start(config: Config): Promise<void> {
  const teardown = new Teardown()
  try {
    await serve(config, teardown)
  } finally {
    await teardown.run()
  }
}
