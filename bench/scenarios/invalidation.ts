import { startRedis } from '../../test/support/redis.ts'
import { inRounds, rounded, timed } from '../figures.ts'
import { KIB, pages } from '../rig/content.ts'
import { need } from '../rig/rig.ts'

const DEPLOYS_PER_ROUND = 10
const GIVE_UP_MS = 10_000

async function untilShown(edge, text) {
  const deadline = performance.now() + GIVE_UP_MS
  while ((await edge.visit('site')).text !== text) {
    if (performance.now() > deadline) throw new Error(`An edge never showed ${text}`)
  }
}

/** From control's answer until the slower of two edges has served the new page. */
export async function invalidation(rig) {
  need('redis-server')
  const redis = rig.own(await startRedis())
  const { control, edge } = await rig.split({ REDIS_URL: redis.url })
  const edges = [await edge({}, []), await edge({}, [])]
  const rest = pages(100, KIB)
  async function deploy(number) {
    const text = `deploy ${number}`
    await control.deploy('site', { ...rest, 'index.html': text })
    return { ms: 1000 * (await timed(() => Promise.all(edges.map((each) => untilShown(each, text))))) }
  }
  // So that the edges hold an earlier deploy, which they have to be told to drop.
  await deploy('first')
  const { median, all } = await inRounds(rig.rounds * DEPLOYS_PER_ROUND, deploy)
  const detail = `the slowest of ${all('ms').length} took ${rounded(Math.max(...all('ms')))} ms`
  return [{ name: 'A deploy reaches every edge, with Redis', value: median('ms'), unit: 'ms', atMost: 100, detail }]
}
