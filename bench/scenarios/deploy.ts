import { execFile } from 'node:child_process'
import { appendFileSync, existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { inRounds, rounded, timed } from '../figures.ts'
import { checkAnswer } from '../rig/answers.ts'
import { KIB, page } from '../rig/content.ts'
import { metric } from '../rig/rig.ts'

const MANUAL = '/usr/share/doc/python3.11/html'
const LONGEST_LAG = 'nodejs_eventloop_lag_max_seconds'
const VISIT_PAUSE_MS = 10

const run = promisify(execFile)

/** From starting the command until a visitor has the new front page. */
async function deployFolder(server, folder) {
  let blobs
  const seconds = await timed(async () => {
    const { code, stdout, output } = await server.cli(['deploy', '--path', folder, '--site', 'manual', '--json'])
    if (code !== 0) throw new Error(`The deploy failed: ${output}`)
    blobs = JSON.parse(stdout).uploaded.blobs
    checkAnswer('The manual', await server.visit('manual'), { body: readFileSync(join(folder, 'index.html')) })
  })
  return { seconds, blobs }
}

/** Keeps visiting a hot page until `work` ends. The stall is by the server's own timer, which adds up to 20 ms. */
async function whileVisiting(server, work) {
  const body = page('busy', 16 * KIB)
  await server.deploy('busy', { 'index.html': body })
  await server.visit('busy')
  // A scrape starts the measure afresh.
  await metric(server.ports.edge, LONGEST_LAG)
  let [isDone, slowest] = [false, 0]
  async function visit() {
    for (; !isDone; await sleep(VISIT_PAUSE_MS)) {
      const seconds = await timed(async () =>
        checkAnswer('A hot page', await server.visit('busy'), { body, tier: 'hot' }),
      )
      slowest = Math.max(slowest, seconds)
    }
  }
  const working = work().finally(() => {
    isDone = true
  })
  const [result] = await Promise.all([working, visit()])
  return { ...result, slowestMs: slowest * 1000, stallMs: (await metric(server.ports.edge, LONGEST_LAG)) * 1000 }
}

export async function deploy(rig) {
  if (!existsSync(MANUAL)) throw new Error(`${MANUAL} was not found: apt-get install python3.11-doc`)
  const scratch = rig.folder()
  const folder = join(scratch, 'html')
  await run('cp', ['-rL', MANUAL, folder])

  const { median, all } = await inRounds(rig.rounds, async () => {
    const tar = await timed(() => run('tar', ['czf', join(scratch, 'manual.tar.gz'), '-C', folder, '.']))
    // A new server, as one that has seen these files would not store them again.
    const server = await rig.whole()
    const first = await whileVisiting(server, () => deployFolder(server, folder))
    appendFileSync(join(folder, 'index.html'), '<!-- edited -->\n')
    const again = await deployFolder(server, folder)
    await server.stop()
    const ratios = { toTar: first.seconds / tar, toFirst: again.seconds / first.seconds }
    return { ...first, ...ratios, tar, again: again.seconds, blobs: again.blobs }
  })
  const [took, worst] = [(field) => `${rounded(median(field))} s`, (field) => Math.max(...all(field))]
  const slowest = `the slowest hot request took ${rounded(worst('slowestMs'))} ms`
  return [
    {
      name: 'Deploying the Python manual',
      value: median('toTar'),
      unit: '× tar czf',
      atMost: 3,
      detail: `${took('seconds')} against ${took('tar')}`,
    },
    {
      name: 'One file changed: time',
      value: median('toFirst'),
      unit: '× the first',
      atMost: 1 / 3,
      detail: took('again'),
    },
    { name: 'One file changed: sent', value: worst('blobs'), unit: 'blob', atMost: 1 },
    { name: 'Longest stall during that deploy', value: worst('stallMs'), unit: 'ms', atMost: 100, detail: slowest },
  ]
}
