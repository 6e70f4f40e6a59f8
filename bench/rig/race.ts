import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { connect } from 'node:tls'
import { inParallel } from '../../src/async/parallel.ts'
import { send } from '../../test/support/http.ts'
import { median } from '../figures.ts'
import { checkAnswer } from './answers.ts'
import { quiet } from './machine.ts'
import { wrk } from './wrk.ts'

const SAMPLE = 20

/** A contender that is one of Fenlight's edges. `tier` is where its answers have to come from. */
export const edgeAs = (name, edge, requests, tier) => ({
  name,
  port: edge.ports.edge,
  pids: [edge.pid],
  requests,
  tier,
})

/** A request for each of these files of a site. */
export const requestsFor = (site, files) =>
  Object.entries(files).map(([path, body]) => ({ host: `${site}.localhost`, path: `/${path}`, body }))

function ask({ port, tls, headers }, { host, path }) {
  // The certificate is from a Caddy that the benchmark started, and that nothing trusts.
  const createConnection = () => connect({ host: '127.0.0.1', port, servername: host, rejectUnauthorized: false })
  return send(port, path, { headers: { host, ...headers }, ...(tls && { createConnection }) })
}

const sampleOf = (requests) => requests.filter((_, index) => index % Math.ceil(requests.length / SAMPLE) === 0)

/** Gives the size of the smallest body as it was sent. */
async function check(lane, requests, tier) {
  const { revalidate, headers } = lane
  let smallest = Number.POSITIVE_INFINITY
  await inParallel(requests, 16, async (request) => {
    const response = await ask(lane, request)
    const expected = revalidate ? { status: 304 } : { body: request.body, encoding: headers['accept-encoding'], tier }
    checkAnswer(`${lane.name}'s ${request.host}${request.path}`, response, expected)
    smallest = Math.min(smallest, response.raw.length)
  })
  return smallest
}

/** Checks every answer once, which also fills the caches, and gives the compiler a second of load to learn from. */
async function prepare(rig, contender, { encoding, revalidate }) {
  const { requests } = contender
  const lane = { ...contender, revalidate, headers: encoding ? { 'accept-encoding': encoding } : {} }
  if (revalidate) lane.headers['if-none-match'] = (await ask(lane, requests[0])).headers.etag
  lane.list = join(rig.folder(), 'requests')
  writeFileSync(lane.list, requests.map(({ host, path }) => `${host} ${path}\n`).join(''))
  lane.bodyBytes = await check(lane, requests)
  if (!contender.compiled) await wrk(lane, 1)
  await quiet(lane.pids)
  return { ...lane, runs: [] }
}

/**
 * Loads each contender in turn, round after round, so that a slow spell of the machine falls on all alike.
 * A contender is `{ name, port, pids, requests }`. `ratio` makes a figure of the median of two contenders' ratios.
 */
export async function race(rig, title, contenders, how = {}) {
  const lanes = []
  for (const contender of contenders) lanes.push(await prepare(rig, contender, how))
  for (let round = 0; round < rig.rounds; round++) {
    for (const lane of round % 2 === 0 ? lanes : lanes.toReversed()) {
      lane.runs.push(await wrk(lane, rig.seconds))
      await check(lane, sampleOf(lane.requests), lane.tier)
    }
  }

  const ratesOf = (name) => lanes.find((lane) => lane.name === name).runs.map(({ rate }) => rate)
  const results = lanes.map(({ name, runs, isPeer = false }) => {
    const medianOf = (field) => [field, median(runs.map((run) => run[field]))]
    return { name, isPeer, ...Object.fromEntries(['rate', 'p99Ms', 'cpuMicroseconds'].map(medianOf)), runs }
  })
  rig.races.push({ title, results })
  return {
    ratio: (one, other, target) => ({
      name: `${title}: ${one}`,
      value: median(ratesOf(one).map((rate, round) => rate / ratesOf(other)[round])),
      unit: `× ${other}`,
      ...target,
    }),
  }
}
