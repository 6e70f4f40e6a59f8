import { randomBytes } from 'node:crypto'
import { KIB, MIB, page, pages } from '../rig/content.ts'
import { peerRoot, startCaddy, startNginx, startSirv } from '../rig/peers.ts'
import { edgeAs, race, requestsFor } from '../rig/race.ts'

/** The same files on an edge, and in a folder for the peers. */
async function host(rig, files, env) {
  const { control, edge } = await rig.split()
  await control.deploy('site', files)
  return { edge: await edge(env), root: peerRoot(rig, files) }
}

export async function hot(rig) {
  const files = { 'small.html': page('small', KIB), 'large.html': page('large', 16 * KIB) }
  const { edge, root } = await host(rig, files)
  const peers = [await startNginx(rig, root), await startCaddy(rig, root)]
  const cases = [
    ['Hot 1 KiB', 'small.html', {}],
    ['Hot 1 KiB, gzip', 'small.html', { encoding: 'gzip' }],
    ['Hot 16 KiB', 'large.html', {}],
    ['Hot 16 KiB, gzip', 'large.html', { encoding: 'gzip' }],
    ['304', 'large.html', { revalidate: true }],
  ]
  const figures = []
  for (const [title, path, how] of cases) {
    const requests = requestsFor('site', { [path]: files[path] })
    const contenders = [edgeAs('Fenlight', edge, requests, 'hot'), ...peers.map((peer) => ({ ...peer, requests }))]
    const { ratio } = await race(rig, title, contenders, how)
    figures.push(ratio('Fenlight', 'nginx', { atLeast: 0.45 }), ratio('Fenlight', 'Caddy', { atLeast: 1.6 }))
  }
  return figures
}

export async function warm(rig) {
  const files = pages(100, 16 * KIB)
  const { edge, root } = await host(rig, files, { HOT_CACHE_SIZE: '0' })
  const requests = requestsFor('site', files)
  const contenders = [edgeAs('Fenlight', edge, requests, 'warm'), { ...(await startSirv(rig, root)), requests }]
  const { ratio } = await race(rig, 'Warm 16 KiB', contenders)
  return [ratio('Fenlight', 'sirv', { atLeast: 1.5 })]
}

export async function large(rig) {
  const files = { 'file.bin': randomBytes(MIB) }
  const { edge, root } = await host(rig, files)
  const requests = requestsFor('site', files)
  const contenders = [edgeAs('Fenlight', edge, requests), { ...(await startNginx(rig, root)), requests }]
  const { ratio } = await race(rig, '1 MiB', contenders)
  return [ratio('Fenlight', 'nginx', { atLeast: 0.9 })]
}
