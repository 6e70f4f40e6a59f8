import { Agent } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { zipfTrace } from '../../test/storage/zipf-trace.ts'
import { startS3 } from '../../test/support/s3.ts'
import { inRounds, rounded } from '../figures.ts'
import { checkAnswer } from '../rig/answers.ts'
import { KIB, page, times } from '../rig/content.ts'
import { quiet } from '../rig/machine.ts'

const FILES = 200
const REQUESTS_PER_SECOND = 1000

/** Every other file is an asset that each build names anew. */
function build(edition) {
  const pathOf = (index) => (index % 2 ? `assets/part${index}.3f2a9c${10 + edition}.js` : `page${index}.html`)
  return times(FILES, (index) => [pathOf(index), page(`${edition} ${index}`, 16 * KIB)])
}

/** One second of browsers, who come on time however slow the answers are. Gives the share that avoided the cold tier. */
async function visitForASecond(server, agent, files, seed) {
  const trace = zipfTrace({ seed, requests: REQUESTS_PER_SECOND, objects: FILES, scanShare: 0 })
  const answers = await Promise.all(
    trace.map(async ({ key }, index) => {
      const [path, body] = files[key.split('/')[1]]
      await sleep((1000 * index) / REQUESTS_PER_SECOND)
      const response = await server.visit('busy', `/${path}`, { agent, headers: { 'accept-encoding': 'gzip, br' } })
      checkAnswer(path, response, { body, encoding: 'br' })
      return response.headers['x-cache-tier']
    }),
  )
  return (100 * answers.filter((tier) => tier !== 'cold').length) / answers.length
}

async function afterDeploys(rig, env) {
  const server = await rig.whole({ ...rig.own(await startS3()).env, ...env })
  const agent = new Agent({ keepAlive: true, maxSockets: 100 })
  async function deployAndVisit(edition) {
    const files = build(edition)
    await server.deploy('busy', Object.fromEntries(files))
    const share = await visitForASecond(server, agent, files, 2 * edition + 1)
    // Other visitors, so that the next deploy's are not the very ones that the tiers were shaped by.
    await visitForASecond(server, agent, files, 2 * edition + 2)
    await quiet([server.pid])
    return { share }
  }
  await deployAndVisit(0)
  const { median } = await inRounds(rig.rounds, (round) => deployAndVisit(round + 1))
  agent.destroy()
  await server.stop()
  return median('share')
}

/** A deploy changes all 200 files of a site that has 1,000 requests a second. The cold tier is an S3 server. */
export async function prewarm(rig) {
  const [value, without] = [await afterDeploys(rig, {}), await afterDeploys(rig, { PREWARM_SIZE: '0' })]
  const detail = `${rounded(without)}% without prewarming`
  return [{ name: 'Not cold in the second after a deploy', value, unit: '%', atLeast: 95, detail }]
}
