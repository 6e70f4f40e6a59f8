import { spawnSync } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { startFenlight } from '../../test/support/fenlight.ts'
import { pages } from '../rig/content.ts'
import { peakBytes } from '../rig/machine.ts'

const MANUAL = '/usr/share/doc/python3.11/html'
const REDEPLOYS = 200

/** `du` fails if a file goes while it counts, but still gives the total. */
const megabytesOn = (folder) => (Number.parseInt(spawnSync('du', ['-sk', folder]).stdout, 10) * 1024) / 1e6

/** The default installation from its first start: many redeploys, and then a real site that is read in full. */
export async function embedded(rig) {
  const server = rig.own(await startFenlight())
  const atStart = peakBytes(server.pid)

  const files = pages(2000, 200)
  let largest = 0
  for (let edition = 0; edition < REDEPLOYS; edition++) {
    await server.deploy('site', { ...files, 'index.html': `Edition ${edition}` })
    await server.visit('site')
    largest = Math.max(largest, megabytesOn(server.dataDir))
  }

  const { code, output } = await server.cli(['deploy', '--path', MANUAL, '--site', 'manual'])
  if (code !== 0) throw new Error(`The deploy failed: ${output}`)
  for (const path of readdirSync(MANUAL, { recursive: true })) await server.visit('manual', encodeURI(`/${path}`))
  return [
    { name: `DATA_DIR at its largest in ${REDEPLOYS} deploys of 2,000 files`, value: largest, unit: 'MB', atMost: 200 },
    { name: 'Peak memory of a first start, embedded', value: atStart / 1e6, unit: 'MB', atMost: 450 },
    { name: 'The same after deploys and visits', value: peakBytes(server.pid) / 1e6, unit: 'MB', atMost: 450 },
  ]
}
