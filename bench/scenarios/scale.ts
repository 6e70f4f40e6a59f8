import { randomBytes } from 'node:crypto'
import { tarOf } from '../../test/support/fenlight.ts'
import { inRounds, rounded, timed } from '../figures.ts'
import { checkAnswer, succeeded } from '../rig/answers.ts'
import { KIB, MIB, pagePath, pages, redirects, streamedTar, times } from '../rig/content.ts'
import { peakBytes } from '../rig/machine.ts'

/** Garbage is collected when it suits V8, so a peak wanders by about this much. */
const FLAT = 1.25
const NOISE = randomBytes(4 * MIB)

/** Files of 4 MiB that neither compress nor equal one another. */
function noise(count) {
  const file = (index) => ({
    name: `${index}.bin`,
    size: NOISE.length,
    chunks: () => [randomBytes(16), NOISE.subarray(16)],
  })
  return streamedTar(times(count, file))
}

/** Each kind of deploy: its smaller size, its archive, and what the site then answers. Bytes come first, for their peak. */
const KINDS = {
  bytes: { size: 10, archive: noise, probe: (size) => [`/${size - 1}.bin`, 200] },
  files: {
    size: 500,
    archive: (size) => tarOf(pages(size, KIB, size)),
    probe: (size) => [`/${pagePath(size - 1)}`, 200],
  },
  rules: {
    size: 5000,
    archive: (size) => tarOf({ ...pages(1, KIB), _redirects: redirects(size, size) }),
    probe: (size) => [`/old${size}/0`, 301],
  },
}

async function measure(server, kind, size) {
  const { archive, probe } = KINDS[kind]
  const [site, body, [path, status]] = [`${kind}-${size}`, await archive(size), probe(size)]
  const seconds = await timed(async () => {
    await succeeded(server.api('PUT', `/sites/${site}`, body))
    checkAnswer(`${site}${path}`, await server.visit(site, path, { method: 'HEAD' }), { status })
  })
  return { seconds, peak: peakBytes(server.pid) / 1e6 }
}

export async function scale(rig) {
  const { median } = await inRounds(rig.rounds, async () => {
    const server = await rig.whole()
    const results = {}
    for (const [kind, { size }] of Object.entries(KINDS)) {
      // Unmeasured, or the smaller deploy would pay for loading and compiling, and flatter the larger.
      await measure(server, kind, size / 5)
      const [small, large] = [await measure(server, kind, size), await measure(server, kind, 10 * size)]
      Object.assign(results, { [kind]: large.seconds / small.seconds, [`${kind} seconds`]: large.seconds })
      if (kind === 'bytes') Object.assign(results, { memory: large.peak / small.peak, peak: large.peak })
    }
    await server.stop()
    return results
  })
  const largest = { files: '5,000 files', rules: '50,000 rules', bytes: '400 MiB' }
  return [
    ...Object.entries(largest).map(([kind, size]) => ({
      name: `Ten times the ${kind} in a deploy`,
      value: median(kind),
      unit: '× the time',
      atMost: 12,
      detail: `${size} in ${rounded(median(`${kind} seconds`))} s`,
    })),
    {
      name: 'Ten times the bytes in a deploy',
      value: median('memory'),
      unit: '× the memory',
      atMost: FLAT,
      detail: `peak ${rounded(median('peak'))} MB`,
    },
  ]
}
