import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import { LOADS } from '../isolation/loads.ts'
import { peakBytes, quiet, resetPeak } from '../rig/machine.ts'

async function measure(server, load) {
  await server.deploy('bystander', { 'index.html': 'Another site' })
  const workerData = { port: server.ports.edge, host: 'bystander.localhost' }
  const bystander = new Worker(new URL('../isolation/bystander.mjs', import.meta.url), { workerData })
  const failed = once(bystander, 'exit')
  async function longestWait() {
    bystander.postMessage('')
    return (await once(bystander, 'message'))[0]
  }
  try {
    await longestWait()
    const before = resetPeak(server.pid)
    await Promise.race([load(server), failed])
    return { waitMs: await longestWait(), grownBytes: peakBytes(server.pid) - before }
  } finally {
    await bystander.terminate()
  }
}

/** What each load costs another site's cached page, and the process that runs every role. */
export async function isolation(rig) {
  const figures = []
  for (const [name, load] of Object.entries(LOADS)) {
    const server = await rig.whole()
    await quiet([server.pid])
    const { waitMs, grownBytes } = await measure(server, load)
    await server.stop()
    figures.push(
      { name: `${name}: another site's longest wait`, value: waitMs, unit: 'ms', atMost: 250 },
      { name: `${name}: growth in memory`, value: grownBytes / 1e6, unit: 'MB', atMost: 300 },
    )
  }
  return figures
}
