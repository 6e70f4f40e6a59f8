// The entry point of each of the edge processes that share a port.
import cluster, { type Worker } from 'node:cluster'
import { printError, stopSignal } from '../../cli/terminal.ts'
import { type Config, parseConfig } from '../config/config.ts'
import { createLogging } from '../monitoring/log.ts'
import { SelfReport } from '../monitoring/self-report.ts'
import { bindPort, drainPorts } from '../ports.ts'
import { startEdge } from '../roles/edge.ts'
import { openRuntime, type Runtime } from '../runtime.ts'
import { Teardown } from '../teardown.ts'
import { type PrimaryCalls, type WorkerCalls, WorkerLink } from './link.ts'
import { cacheShare, WORKER_NUMBER } from './share.ts'

const SCRAPE_MS = 5000

/** Resolves when the primary says to stop. */
function obeyPrimary({ feed, metrics }: Runtime, self: Worker, number: number): Promise<void> {
  return new Promise((stop) => {
    const link = new WorkerLink<PrimaryCalls, WorkerCalls>(self, {
      hear: (changes): void => {
        for (const change of changes) feed.hear(change)
      },
      metrics: () => metrics.registry.getMetricsAsJSON(),
      stop,
    })
    metrics.registry.setDefaultLabels({ worker: number })
    metrics.scrape = () => link.ask(SCRAPE_MS, 'scrape')
  })
}

/** Runs until the primary or a signal stops it. */
async function serve(whole: Config, self: Worker, number: number, teardown: Teardown): Promise<void> {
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

async function run(self: Worker): Promise<void> {
  const teardown = new Teardown()
  // The channel to the primary would keep this process alive.
  teardown.add(() => self.disconnect())
  try {
    await serve(parseConfig(process.env, 'edge'), self, Number(process.env[WORKER_NUMBER]), teardown)
  } catch (error) {
    printError(error instanceof Error ? error.message : String(error))
    process.exitCode = 1
  }
  await teardown.run()
}

if (cluster.worker) await run(cluster.worker)
