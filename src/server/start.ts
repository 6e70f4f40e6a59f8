import type { RequestListener } from 'node:http'
import { stopSignal } from '../async/stop-signal.ts'
import type { Listener } from '../net/listener.ts'
import type { Publisher } from '../publish/publisher.ts'
import { LOW_BYTES } from '../publish/receive/disk-guard.ts'
import { type Config, hasWorkers, type Role, runs } from './config/config.ts'
import { saveControlUrl } from './control-url.ts'
import { offerDemo } from './demo.ts'
import { bindPort, drainPorts } from './ports.ts'
import { openRuntime, type Runtime } from './runtime.ts'
import type { Teardown } from './teardown.ts'
import { addressesOf, controlUrlOf } from './urls.ts'
import { startWorkers } from './workers/pool.ts'
import { cacheShare, PRIMARY, removeSpareShares } from './workers/share.ts'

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

async function bindPorts(config: Config, teardown: Teardown): Promise<Map<Role, Listener>> {
  const listeners = new Map<Role, Listener>()
  for (const role of config.role ? [config.role] : (['edge', 'control'] as const)) {
    listeners.set(role, await bindPort(config, role, teardown))
  }
  return listeners
}

/** Each role is imported only if this process runs it, so that an edge loads none of control's libraries. */
async function startRoles(runtime: Runtime, publisher: Publisher | undefined): Promise<Map<Role, RequestListener>> {
  const { config } = runtime.context
  const handlers = new Map<Role, RequestListener>()
  if (runs(config, 'edge') && !hasWorkers(config)) {
    const { startEdge } = await import('./roles/edge.ts')
    handlers.set('edge', await startEdge(runtime))
  }
  if (publisher && runs(config, 'control')) {
    const { startControl } = await import('./roles/control/index.ts')
    handlers.set('control', startControl(runtime, publisher))
  }
  if (publisher && runs(config, 'ingest')) {
    const { startIngest } = await import('./roles/ingest.ts')
    handlers.set('ingest', await startIngest(runtime, publisher))
  }
  return handlers
}

/** When all roles share one disk, the cache must leave the room that deploys need. */
function cacheBesideData({ cache, role, dataDir }: Config): Config['cache'] {
  return role ? cache : { ...cache, warm: { ...cache.warm, leaveFree: { dir: dataDir, bytes: LOW_BYTES } } }
}

/** Runs the server until SIGTERM or SIGINT, and drains it. The caller must run `teardown`, also after a failure. */
export async function serve(given: Config, teardown: Teardown, options: ServeOptions): Promise<void> {
  const isPrimary = hasWorkers(given)
  if (isPrimary && !given.databaseUrl) {
    throw new Error('WORKERS: the embedded database serves one process. Set DATABASE_URL, or leave WORKERS at 1.')
  }
  const listeners = await bindPorts(given, teardown)
  const bound = Object.fromEntries(Array.from(listeners, ([role, { port }]) => [role, port]))
  const cache = isPrimary ? cacheShare(given, PRIMARY) : cacheBesideData(given)
  const config = { ...given, cache, ports: { ...given.ports, ...bound } }
  const runtime = await openRuntime(config, teardown)
  const { context, catalog } = runtime
  const { log } = context
  const publisher = config.role === 'edge' ? undefined : await (await import('./publisher.ts')).openPublisher(runtime)
  if (runs(config, 'edge')) await removeSpareShares(given)
  const handlers = await startRoles(runtime, publisher)
  // The primary bound the port only to choose it and check that it is free. Now the workers bind it.
  if (isPrimary) await listeners.get('edge')?.drain(0)
  const drainWorkers = isPrimary ? await startWorkers(runtime, options.workerScript) : undefined
  const demo = publisher && (await offerDemo(context, catalog, publisher))
  if (runs(config, 'control')) {
    await saveControlUrl(config).catch((err: unknown) => log.warn({ err }, "control's address was not saved"))
  }

  const stopping = stopSignal()
  for (const [role, handler] of handlers) listeners.get(role)?.serve(handler)
  log.info({ host: config.host, ports: bound, workers: isPrimary ? config.workers : undefined }, 'listening')
  const addresses = addressesOf(config)
  options.onListening({
    control: controlUrlOf(config),
    sites: addresses.domain('<name>'),
    demo: demo && addresses.site(demo),
  })

  log.info({ signal: await stopping }, 'draining')
  await Promise.all([drainPorts(context, listeners.values()), drainWorkers?.()])
}
