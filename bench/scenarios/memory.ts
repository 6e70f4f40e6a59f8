import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { open } from '../../test/support/http.ts'
import { rounded } from '../figures.ts'
import { succeeded } from '../rig/answers.ts'
import { MIB, streamedTar, times } from '../rig/content.ts'
import { peakBytes } from '../rig/machine.ts'
import { metric } from '../rig/rig.ts'

const FILE_BYTES = 1024 * MIB
const CLIENTS = 50
const SLOW_BYTES_PER_SECOND = MIB
/** The file is this over and over. Its odd length makes a block that is served at the wrong offset show. */
const PATTERN = randomBytes(MIB + 7)
const TWICE = Buffer.concat([PATTERN, PATTERN])

const bytesAt = (offset, length) => TWICE.subarray(offset % PATTERN.length).subarray(0, length)

function* chunks() {
  for (let offset = 0; offset < FILE_BYTES; offset += MIB) yield bytesAt(offset, MIB)
}

/** Reads and checks the file until its end, or until `isDone`. Gives the number of bytes. */
async function download(edge, bytesPerSecond, isDone = () => false) {
  const response = await open(edge.ports.edge, '/film.bin', { agent: false, headers: { host: 'site.localhost' } })
  let offset = 0
  for await (const chunk of response) {
    if (!chunk.equals(bytesAt(offset, chunk.length))) throw new Error(`Wrong bytes at ${offset}`)
    offset += chunk.length
    if (isDone()) break
    if (bytesPerSecond) await sleep((1000 * chunk.length) / bytesPerSecond)
  }
  return offset
}

/** The slow clients start on a cold edge, and stay until a fast one has had the whole file. */
export async function memory(rig) {
  const { control, edge: startEdge } = await rig.split()
  await succeeded(control.api('PUT', '/sites/site', streamedTar([{ name: 'film.bin', size: FILE_BYTES, chunks }])))
  const edge = await startEdge()
  let isDone = false
  const fast = sleep(rig.rounds * rig.seconds * 1000)
    .then(() => download(edge))
    .finally(() => {
      isDone = true
    })
  const [whole] = await Promise.all([
    fast,
    ...times(CLIENTS, () => download(edge, SLOW_BYTES_PER_SECOND, () => isDone)),
  ])
  if (whole !== FILE_BYTES) throw new Error(`The file ended after ${whole} bytes`)

  const hotBytes = await metric(edge.ports.edge, 'fenlight_tier_bytes{tier="hot"}')
  const value = (peakBytes(edge.pid) - hotBytes) / 1e6
  const detail = `peak resident, less ${rounded(hotBytes / 1e6)} MB in the hot tier`
  return [{ name: 'Memory of an edge with 50 slow clients on 1 GiB', value, unit: 'MB', atMost: 200, detail }]
}
