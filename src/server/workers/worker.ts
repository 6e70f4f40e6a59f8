import type { Worker } from 'node:cluster'
import { stopSignal } from '../../async/stop-signal.ts'
import type { ChangeFeed } from '../../catalog/changes/feed.ts'
import { parseConfig } from '../config/config.ts'
import type { Metrics } from '../monitoring/metrics.ts'
import { bindPort, drainPorts } from '../ports.ts'
import { startEdge } from '../roles/edge.ts'
import { openRuntime } from '../runtime.ts'
import type { Teardown } from '../teardown.ts'
import { type PrimaryCalls, type WorkerCalls, WorkerLink } from './link.ts'
import { cacheShare, WORKER_NUMBER } from './share.ts'

const SCRAPE_MS = 5000

/** Resolves when the primary says to stop. */
function answerPrimary(feed: ChangeFeed, metrics: Metrics, self: Worker, number: number): Promise<void> {
  return new Promise((stop) => {
    const link = new WorkerLink<PrimaryCalls, WorkerCalls>(self, {
      notify: (changes): void => {
        for (const change of changes) feed.notify(change)
      },
      metrics: () => metrics.registry.getMetricsAsJSON(),
      stop,
    })
    metrics.registry.setDefaultLabels({ worker: number })
    metrics.scrape = () => link.ask(SCRAPE_MS, 'scrape')
  })
}

/** Runs one of the edge processes that share a port, until the primary or a signal stops it. */
export async function serveAsWorker(self: Worker, teardown: Teardown): Promise<void> {
  // The channel to the primary would keep this process alive.
  teardown.add(() => self.disconnect())
  const number = Number(process.env[WORKER_NUMBER])
  const shared = parseConfig(process.env, 'edge')
  const config = { ...shared, cache: cacheShare(shared, number) }
  const runtime = await openRuntime(config, teardown, number)
  const { context, feed } = runtime
  const stopping = answerPrimary(feed, context.metrics, self, number)
  const handler = await startEdge(runtime)

  // Last, so that a replacement is handed no visitor until it can answer. A Ctrl-C reaches every process.
  const stopped = Promise.race([stopping, stopSignal()])
  const listener = await bindPort(config, 'edge', teardown)
  listener.serve(handler)
  context.log.info('worker started')
  await stopped
  await drainPorts(context, [listener])
}
