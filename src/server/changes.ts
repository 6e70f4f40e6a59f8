import { repeat } from '../async/repeat.ts'
import { createReader } from '../catalog/catalog.ts'
import type { ChangeFeed } from '../catalog/changes/feed.ts'
import type { PubSub } from '../catalog/changes/pub-sub.ts'
import { Database } from '../catalog/database.ts'
import { Directory } from '../edge/lookup/directory.ts'
import { plainJson, type Snapshots } from '../edge/lookup/snapshots.ts'
import type { Context } from './context.ts'
import { watchReader } from './primary.ts'

const EDGE_QUERY_SECONDS = 15
const POSITION_SAVE_MS = 15_000

/** Snapshots are correct only as of a position in the change log, so the feed must resume from there. */
async function startFeed({ log, teardown }: Context, feed: ChangeFeed, snapshots?: Snapshots): Promise<void> {
  const positions = snapshots?.store('position', plainJson<number>())
  await feed.start((await positions?.load('')) ?? null)
  teardown.add(() => feed.stop())
  if (!positions) return
  // The saved position is one interval old, so that the snapshots which those changes outdated have been rewritten.
  let previous = feed.position
  const save = async (): Promise<void> => {
    if (previous !== null) positions.save('', previous)
    previous = feed.position
  }
  if (!positions.has('')) await save()
  teardown.add(repeat('Saving the position in the change log', POSITION_SAVE_MS, log, save).stop)
}

/** Starts reading the change log, and gives the directory of sites that it keeps up to date. */
export async function followChanges(
  context: Context,
  db: Database,
  snapshots?: Snapshots,
): Promise<{ feed: ChangeFeed; directory: Directory }> {
  const { config, log, teardown, health, metrics } = context
  // A separate pool, so that visitors never queue behind a publisher's locks.
  const reader = config.databaseUrl
    ? new Database({ url: config.databaseUrl, timeoutSeconds: EDGE_QUERY_SECONDS, onlyReads: config.role === 'edge' })
    : undefined
  teardown.add(() => reader?.close())
  const { serving, feed } = createReader(reader ?? db, log)
  const directory = new Directory({ queries: serving, feed, baseHost: config.baseHost, snapshots })
  db.on('change', ({ change }) => feed.notify(change))
  if (reader) watchReader(context, reader)
  // The new host may lack changes that the old one had, and reuse their sequence numbers.
  reader?.on('move', () => feed.notify({ action: 'reset' }))
  health.watch('postgres', () => feed.reachable)
  const lag = metrics.histogram('invalidation_lag_seconds', 'Time from a change until this process had read it')
  feed.on('lag', (seconds) => lag.observe(seconds))
  await startFeed(context, feed, snapshots)
  return { feed, directory }
}

/** Exchanges changes with the other processes over Redis, if there is one. */
export async function connectPubSub(context: Context, db: Database, feed: ChangeFeed): Promise<PubSub | undefined> {
  const { config, log, teardown, health } = context
  if (!config.redisUrl) return undefined
  const { PubSub } = await import('../catalog/changes/pub-sub.ts')
  const pubSub = new PubSub(config.redisUrl, log, (change) => feed.notify(change))
  teardown.add(() => pubSub.close())
  db.on('change', (logged) => pubSub.publishChange(logged))
  health.watch('redis', () => pubSub.connected)
  return pubSub
}
