import cluster from 'node:cluster'
import { fileURLToPath } from 'node:url'
import { AggregatorRegistry } from 'prom-client'
import type { Runtime } from '../runtime.ts'
import { PRIMARY } from './share.ts'
import { WorkerSlot } from './slot.ts'

/** What a worker gets, after draining, to store its counts and close its cache. */
const CLOSING_MS = 15_000

type Deps = Pick<Runtime, 'context' | 'catalog' | 'adminToken'>

/**
 * Starts the edge processes that share the port, and resolves once all of them take visitors. They end with this
 * process, however it ends. Gives the function that drains them.
 */
export async function startWorkers({ context, catalog, adminToken }: Deps, script: URL): Promise<() => Promise<void>> {
  const { config, log, teardown, metrics } = context
  // Labelled and not summed: a sum would fall when one worker is replaced, which reads as a restart of them all.
  metrics.registry.setDefaultLabels({ worker: PRIMARY })
  const scrape = async (): Promise<string> => {
    const values = await Promise.all([metrics.registry.getMetricsAsJSON(), ...slots.map((slot) => slot.metrics())])
    return AggregatorRegistry.aggregate(values).metrics()
  }
  cluster.setupPrimary({ exec: fileURLToPath(script), args: [] })
  const env = { PORT: config.ports.edge, PORT_CONTROL: config.ports.control, ADMIN_TOKEN: adminToken }
  const slots = Array.from({ length: config.workers }, (_, at) => new WorkerSlot({ number: at + 1, env, log, scrape }))
  const stop = async (graceMs: number): Promise<void> => {
    await Promise.all(slots.map((slot) => slot.stop(graceMs)))
  }
  teardown.add(() => stop(0))

  metrics.scrape = scrape
  // So that the request after a deploy's answer sees that deploy, whichever worker gets it.
  catalog.db.relay = (changes) => Promise.all(slots.map((slot) => slot.notify(changes)))
  await Promise.all(slots.map((slot) => slot.started()))
  return () => stop(config.timeouts.shutdownDelayMs + config.timeouts.shutdownMs + CLOSING_MS)
}
