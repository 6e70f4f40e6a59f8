import { once } from 'node:events'
import { cpSync, existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { WebSocket } from 'ws'
import { startNetwork } from '../test/support/atproto.ts'
import { inRounds, rounded } from './figures.ts'

const PYTHON = '/usr/share/doc/python3.11/html'
const GIVE_UP_MS = 600_000
const POLL_MS = 20

/** A commit's revision begins with its time in microseconds, in base 32. */
const msOfRevision = (rev) =>
  [...rev.slice(0, 11)].reduce((sum, digit) => sum * 32 + '234567abcdefghijklmnopqrstuvwxyz'.indexOf(digit), 0) / 1000

/** The time at which `read` first gave `text`. */
async function whenShown(read, text) {
  const signal = AbortSignal.timeout(GIVE_UP_MS)
  while ((await read()).text !== text) await sleep(POLL_MS, undefined, { signal })
  return Date.now()
}

/** wispctl changes one file of the Python manual on the reference PDS: from its commit until the edge serves it. */
export async function pds(rig) {
  if (!existsSync(PYTHON)) throw new Error('This needs the Debian package python3.11-doc')
  const folder = rig.folder()
  cpSync(PYTHON, folder, { recursive: true, dereference: true })
  const network = rig.own(await startNetwork())
  const jetstream = await network.startJetstream()
  const server = await rig.whole({ ...network.env, FIREHOSE_URL: jetstream.url, CACHE_ONLY: 'true' })
  const account = await network.createAccount('alice')
  const commits = new WebSocket(`${jetstream.url}?wantedCollections=place.wisp.fs`).on('error', () => {})
  await once(commits, 'open')
  let committedAt
  commits.on('message', (frame) => {
    const { commit } = JSON.parse(frame)
    if (commit) committedAt = msOfRevision(commit.rev)
  })

  async function deploy(round) {
    const text = `version ${round}`
    writeFileSync(join(folder, 'library', 'version.txt'), text)
    const [shownAt] = await Promise.all([
      whenShown(() => server.visit('sites', `/${account.did}/manual/library/version.txt`), text),
      network.wispctl(account, 'deploy', '-p', folder, '-s', 'manual'),
    ])
    return { ms: shownAt - committedAt, blobs: (await network.pds.takeRequests('getBlob')).length }
  }
  const first = await deploy('first')
  const { median, all } = await inRounds(rig.rounds, deploy)
  const detail = `the slowest of ${rig.rounds} took ${rounded(Math.max(...all('ms')))} ms`
  return [
    { name: 'The Python manual, from its commit on a PDS until live', value: first.ms / 1000, unit: 's' },
    { name: 'A change to one file, from its commit until live', value: median('ms'), unit: 'ms', atMost: 2000, detail },
    { name: 'Fetched for that change', value: Math.max(...all('blobs')), unit: 'blobs', atMost: 1 },
  ]
}
