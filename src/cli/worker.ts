// The entry point of each of the edge processes that share a port.
import cluster from 'node:cluster'
import { Teardown } from '../server/teardown.ts'
import { serveAsWorker } from '../server/workers/worker.ts'
import { printError } from './terminal.ts'

if (cluster.worker) {
  const teardown = new Teardown()
  try {
    await serveAsWorker(cluster.worker, teardown)
  } catch (error) {
    printError(error instanceof Error ? error.message : String(error))
    process.exitCode = 1
  }
  await teardown.run()
}
