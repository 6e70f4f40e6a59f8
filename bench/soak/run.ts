// Two edges under load, while deploys go by and Redis, Postgres and S3 each go away and return.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { startCluster } from '../../test/support/cluster.ts'
import { ADMIN_TOKEN, tarOf } from '../../test/support/fenlight.ts'
import { send } from '../../test/support/http.ts'
import { filesOf } from './site.ts'

const DEPLOYS = 200
const DEPLOY_PAUSE_MS = 400
const OUTAGE_MS = 8000
const DEPLOY_PATIENCE_MS = 60_000
/** Small enough to fill early in the run, so that what grows afterwards is a leak. */
const CACHES = { HOT_CACHE_SIZE: '2MB', WARM_CACHE_SIZE: '8MB' }
const ALLOWED_GROWTH = 1.1

const outagesOf = ({ redis, postgres, links }) =>
  new Map([
    [30, ['Redis stopped', () => redis.stop(), () => redis.resume()]],
    [55, ['Postgres stopped', () => postgres.halt(), () => postgres.resume()]],
    [80, ['S3 refusing connections', () => links.s3.cut(), () => links.s3.restore()]],
    [105, ['Redis silent', () => links.redis.freeze(), () => links.redis.restore()]],
    [135, ['Postgres silent', () => links.postgres.freeze(), () => links.postgres.restore()]],
    [160, ['S3 silent', () => links.s3.freeze(), () => links.s3.restore()]],
  ])

async function outage([name, fail, mend]) {
  console.log(`  ${name} for ${OUTAGE_MS / 1000} s`)
  await fail()
  await sleep(OUTAGE_MS)
  await mend()
}

/** A deploy is refused while Postgres or S3 is away, so it is tried until it succeeds. */
async function deploy(control, version) {
  const archive = await tarOf(filesOf(version))
  for (const deadline = Date.now() + DEPLOY_PATIENCE_MS; ; await sleep(DEPLOY_PAUSE_MS)) {
    const { status, text } = await control.api('PUT', '/sites/soak', archive)
    if (status === 200) return
    if (status !== 503 || Date.now() > deadline) throw new Error(`Deploy ${version} got ${status}: ${text}`)
  }
}

async function memoryOf(edge) {
  const { text } = await send(edge.ports.edge, '/metrics', { headers: { authorization: `Bearer ${ADMIN_TOKEN}` } })
  const read = (name) => Number(new RegExp(`^${name} (.*)$`, 'm').exec(text)[1]) / 2 ** 20
  return { heap: read('nodejs_heap_size_used_bytes'), resident: read('process_resident_memory_bytes') }
}

/** The second quarter of the run against the last. The lowest sample is the one nearest to a garbage collection. */
function growthOf(samples, field) {
  const lowest = (quarter) =>
    Math.min(
      ...samples.slice((quarter * samples.length) / 4, ((quarter + 1) * samples.length) / 4).map((each) => each[field]),
    )
  return { early: lowest(1), late: lowest(3) }
}

async function soak(cluster) {
  const { control, edges } = cluster
  await deploy(control, 1)
  for (const edge of edges) while ((await edge.visit('soak')).status !== 200) await sleep(50)
  const visitors = fork(
    new URL('./visitors.ts', import.meta.url),
    edges.map((edge) => String(edge.ports.edge)),
  )
  await once(visitors, 'message')

  const outages = outagesOf(cluster)
  const memory = edges.map(() => [])
  let lastOutage
  for (let version = 2; version <= DEPLOYS; version++) {
    if (outages.has(version)) {
      await lastOutage
      lastOutage = outage(outages.get(version))
    }
    visitors.send(version)
    await deploy(control, version)
    await sleep(DEPLOY_PAUSE_MS)
    for (const [index, edge] of edges.entries()) memory[index].push(await memoryOf(edge))
  }
  await lastOutage
  await sleep(2000)
  const last = await Promise.all(edges.map(async (edge) => Number.parseInt((await edge.visit('soak')).text, 10)))
  visitors.send('stop')
  const [tally] = await once(visitors, 'message')
  return { tally, memory, last }
}

function report({ tally: { examples, ...counts }, memory, last }, seconds) {
  console.log(`\n${DEPLOYS} deploys in ${seconds.toFixed(0)} s; the edges ended on deploys ${last.join(' and ')}`)
  console.table(counts)
  for (const example of examples) console.log(example)
  const growths = memory.flatMap((samples, index) =>
    ['heap', 'resident'].map((field) => ({ name: `edge ${index + 1} ${field}`, ...growthOf(samples, field) })),
  )
  for (const { name, early, late } of growths)
    console.log(`${name}: ${early.toFixed(1)} MiB, then ${late.toFixed(1)} MiB`)
  const isSteady = growths.every(({ early, late }) => late <= early * ALLOWED_GROWTH)
  return examples.length === 0 && isSteady && last.every((version) => version === DEPLOYS)
}

const cluster = await startCluster({ env: CACHES })
try {
  const startedAt = performance.now()
  const passed = report(await soak(cluster), (performance.now() - startedAt) / 1000)
  console.log(passed ? 'Passed' : 'Failed')
  process.exitCode = passed ? 0 : 1
} finally {
  await cluster.stop()
}
