import type { Worker } from 'node:cluster'
import { stopSignal } from '../../async/stop-signal.ts'
import { parseConfig } from '../config/config.ts'
import { createLogging } from '../monitoring/log.ts'
import { SelfReport } from '../monitoring/self-report.ts'
import { bindPort, drainPorts } from '../ports.ts'
import { startEdge } from '../roles/edge.ts'
import { openRuntime, type Runtime } from '../runtime.ts'
import type { Teardown } from '../teardown.ts'
import { type PrimaryCalls, type WorkerCalls, WorkerLink } from './link.ts'
import { cacheShare, WORKER_NUMBER } from './share.ts'

const SCRAPE_MS = 5000

/** Resolves when the primary says to stop. */
function obeyPrimary({ feed, metrics }: Runtime, self: Worker, number: number): Promise<void> {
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
  const whole = parseConfig(process.env, 'edge')
  const config = { ...whole, cache: cacheShare(whole, number) }
  const { log, recent } = createLogging(config, number)
  const runtime = await openRuntime({ config, log, teardown })
  const stopping = obeyPrimary(runtime, self, number)
  const report = new SelfReport(runtime, recent, `worker ${number}`)
  report.start()
  const handler = await startEdge(runtime, report)

  // Last, so that a replacement is handed no visitor until it can answer. A Ctrl-C reaches every process.
  const stopped = Promise.race([stopping, stopSignal()])
  const listener = await bindPort(config, 'edge', teardown)
  listener.serve(handler)
  log.info('worker started')
  await stopped
  await drainPorts(runtime, [listener])
}
