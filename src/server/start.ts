import type { RequestListener } from 'node:http'
import { stopSignal } from '../async/stop-signal.ts'
import type { SiteSummary } from '../catalog/sites/sites.ts'
import type { Listener } from '../net/listener.ts'
import { LOW_BYTES } from '../publish/receive/disk-guard.ts'
import { instanceDid } from '../site/site-id.ts'
import type { Config, Role } from './config/config.ts'
import { saveControlUrl } from './control-url.ts'
import { DEMO, publishDemo } from './demo.ts'
import { createLogging } from './monitoring/log.ts'
import { SelfReport } from './monitoring/self-report.ts'
import { bindPort, drainPorts } from './ports.ts'
import { openRuntime, type Runtime, runs } from './runtime.ts'
import type { Teardown } from './teardown.ts'
import { startWorkers } from './workers/pool.ts'
import { cacheShare, PRIMARY, removeSpareShares } from './workers/share.ts'

type StartRole = (runtime: Runtime, report: SelfReport) => Promise<RequestListener>

/** Loaded on demand, so that an edge carries none of control's libraries. */
const ROLES: Readonly<Record<Role, () => Promise<StartRole>>> = {
  edge: async () => (await import('./roles/edge.ts')).startEdge,
  control: async () => (await import('./roles/control/index.ts')).startControl,
  ingest: async () => (await import('./roles/ingest.ts')).startIngest,
}

/** Where a server that has just started can be reached. */
export interface PublicUrls {
  readonly control: URL
  /** The pattern of the sites' addresses. */
  readonly sites: string
  readonly demo: string | undefined
}

export interface ServeOptions {
  /** The script that each edge worker runs. It must call `serveAsWorker`. */
  readonly workerScript: URL
  readonly onListening: (urls: PublicUrls) => void
}

const hasWorkers = (config: Config): boolean => config.workers > 1 && runs(config, 'edge')

async function bindPorts(config: Config, teardown: Teardown): Promise<Map<Role, Listener>> {
  const listeners = new Map<Role, Listener>()
  for (const role of config.role ? [config.role] : (['edge', 'control'] as const)) {
    listeners.set(role, await bindPort(config, role, teardown))
  }
  return listeners
}

/** The roles that this very process runs. */
async function startRoles(runtime: Runtime, report: SelfReport): Promise<Map<Role, RequestListener>> {
  const handlers = new Map<Role, RequestListener>()
  for (const [role, load] of Object.entries(ROLES) as [Role, () => Promise<StartRole>][]) {
    const isLeftToWorkers = role === 'edge' && hasWorkers(runtime.config)
    if (runs(runtime.config, role) && !isLeftToWorkers) handlers.set(role, await (await load())(runtime, report))
  }
  return handlers
}

/** Someone who starts with no settings is trying it out, and gets a site to look at. */
async function offerDemo(runtime: Runtime): Promise<SiteSummary | undefined> {
  const { config, catalog, log } = runtime
  if (config.role || config.databaseUrl) return undefined
  await publishDemo(runtime).catch((err: unknown) => log.warn({ err }, 'the demo site was not published'))
  return catalog.sites.find({ did: instanceDid(config.baseHost), name: DEMO })
}

/** A cache must not take the room that deploys need, where both are written to one disk. */
function cacheBesideData({ cache, role, dataDir }: Config): Config['cache'] {
  return role ? cache : { ...cache, warm: { ...cache.warm, leaveFree: { dir: dataDir, bytes: LOW_BYTES } } }
}

/** Runs the server until SIGTERM or SIGINT, and drains it. The caller must then run `teardown`, also after a failure. */
export async function serve(given: Config, teardown: Teardown, options: ServeOptions): Promise<void> {
  const isPrimary = hasWorkers(given)
  if (isPrimary && !given.databaseUrl) {
    throw new Error('WORKERS: the embedded database serves one process. Set DATABASE_URL, or leave WORKERS at 1.')
  }
  const listeners = await bindPorts(given, teardown)
  const bound = Object.fromEntries(Array.from(listeners, ([role, { port }]) => [role, port]))
  const cache = isPrimary ? cacheShare(given, PRIMARY) : cacheBesideData(given)
  const config = { ...given, cache, ports: { ...given.ports, ...bound } }
  const { log, recent } = createLogging(config)
  const runtime = await openRuntime({ config, log, teardown })
  const report = new SelfReport(runtime, recent, isPrimary ? 'primary' : undefined)
  report.start()
  if (runs(config, 'edge')) await removeSpareShares(given)
  const handlers = await startRoles(runtime, report)
  // The port has been chosen and found free. Now the workers bind it.
  if (isPrimary) await listeners.get('edge')?.drain(0)
  const drainWorkers = isPrimary ? await startWorkers(runtime, options.workerScript) : undefined
  const demo = await offerDemo(runtime)
  if (runs(config, 'control')) {
    await saveControlUrl(config).catch((err: unknown) => log.warn({ err }, "control's address was not saved"))
  }

  const stopping = stopSignal()
  for (const [role, handler] of handlers) listeners.get(role)?.serve(handler)
  log.info({ host: config.host, ports: bound, workers: isPrimary ? config.workers : undefined }, 'listening')
  const { controlUrl, addresses } = runtime
  options.onListening({ control: controlUrl, sites: addresses.domain('<name>'), demo: demo && addresses.site(demo) })

  log.info({ signal: await stopping }, 'draining')
  await Promise.all([drainPorts(runtime, listeners.values()), drainWorkers?.()])
}
