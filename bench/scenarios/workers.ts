import { inRounds, timed } from '../figures.ts'
import { checkAnswer } from '../rig/answers.ts'

const STARTED = /"pid":(\d+),"worker":1,"msg":"worker started"/g

/** How long an edge of two workers runs on one. A new edge each round, as a worker that keeps dying waits longer. */
export async function workers(rig) {
  const { control, edge: startEdge } = await rig.split()
  const body = 'still here'
  await control.deploy('site', { 'index.html': body })
  const { median } = await inRounds(rig.rounds, async () => {
    const edge = await startEdge({ WORKERS: '2' }, [])
    const starts = () => edge.output().match(STARTED).length
    const [, first] = await edge.waitFor(new RegExp(STARTED.source))
    process.kill(Number(first), 'SIGKILL')
    const seconds = await timed(async () => {
      await edge.waitFor(/a worker ended/)
      const signal = AbortSignal.timeout(30_000)
      while (starts() < 2) checkAnswer('The site', await edge.visit('site', '/', { agent: false, signal }), { body })
    })
    await edge.stop()
    return { seconds }
  })
  return [
    { name: 'Replacing a killed worker', value: median('seconds'), unit: 's', detail: 'the other serves meanwhile' },
  ]
}
