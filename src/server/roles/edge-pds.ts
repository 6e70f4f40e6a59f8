import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { lazy } from '../../async/single-flight.ts'
import { Unavailable } from '../../async/unavailable.ts'
import type { ChangeFeed } from '../../catalog/changes/feed.ts'
import { readChanges } from '../../catalog/changes/log.ts'
import type { Database } from '../../catalog/database.ts'
import type { Repositories } from '../../edge/lookup/catalog-locator.ts'
import { plainJson, Snapshots } from '../../edge/lookup/snapshots.ts'
import { Handles } from '../../edge/pds/handles.ts'
import type { OnDemand } from '../../edge/pds/on-demand.ts'
import { Rechecks } from '../../edge/pds/rechecks.ts'
import type { SiteId } from '../../site/site-id.ts'
import type { Atproto } from '../atproto.ts'
import type { Context } from '../context.ts'
import type { Runtime } from '../runtime.ts'

/** Rechecks go on with a firehose, since it can lose an event, and one PDS's firehose omits the sites on others. */
const RECHECK_FACTOR_WITH_FIREHOSE = 12
const REPLICA_WAIT_MS = 3000
const REPLICA_POLL_MS = 50

type Deps = Pick<Runtime, 'context' | 'catalog' | 'feed' | 'atproto'>

function openHandles({ config, log, teardown }: Context, feed: ChangeFeed, { identities }: Atproto): Handles {
  // Kept apart from the catalog's snapshots, which a reset of the change log clears.
  const snapshots = Snapshots.open(join(config.cache.dir, 'handles'), log)
  teardown.add(async () => (await snapshots).flush())
  const handles = new Handles({
    resolve: async (handle) => (await (await identities()).resolve(handle, { fresh: true }))?.did ?? null,
    claimedBy: async (did) => (await (await identities()).resolve(did, { fresh: true }))?.claimedHandle,
    snapshots: snapshots.then((opened) => opened.store('handle', plainJson<string>())),
  })
  feed.on('change', (change) => {
    if (change.action === 'identity') handles.changed(change.did)
  })
  return handles
}

/** A site that was just synced is on the primary. A replica that lags would make its first visit a 404. */
async function awaitReplica(primary: Database, feed: ChangeFeed): Promise<void> {
  const deadline = Date.now() + REPLICA_WAIT_MS
  const { head } = await readChanges(primary.sql, null, 0).catch((cause: unknown) => {
    throw new Unavailable('The primary is unavailable', { cause })
  })
  for (await feed.catchUp(); (feed.position ?? 0) < head; await feed.catchUp()) {
    if (Date.now() > deadline) throw new Unavailable('The replica has not received the site yet')
    await sleep(REPLICA_POLL_MS)
  }
}

export function openRepositories({ context, catalog, feed, atproto }: Deps): Repositories {
  const { cacheOnly, firehose, recheckMs } = context.config.atproto
  const mayFetch = (did: string): boolean => !cacheOnly && atproto.admission.admits(did)
  const handles = openHandles(context, feed, atproto)
  const intervalMs = recheckMs * (firehose ? RECHECK_FACTOR_WITH_FIREHOSE : 1)
  const rechecks = intervalMs === 0 ? undefined : new Rechecks(catalog.sync.jobs, intervalMs, context.log)
  const forever = { stale: false }
  const loadOnDemand = lazy(async () => {
    const { OnDemand } = await import('../../edge/pds/on-demand.ts')
    return new OnDemand(catalog, await atproto.repos())
  })

  function onDemand(): Promise<OnDemand> {
    if (!feed.reachable) throw new Unavailable('Postgres is unavailable')
    return loadOnDemand()
  }
  async function discover(site: SiteId): Promise<boolean> {
    const isFound = mayFetch(site.did) && (await (await onDemand()).discover(site))
    if (isFound && catalog.db.server?.hasSeveralHosts) await awaitReplica(catalog.db, feed)
    return isFound
  }
  return {
    didOf: (handle) => handles.didOf(handle),
    discover,
    visited: (site) => (rechecks && mayFetch(site.did) ? rechecks.visited(site) : forever),
    fetchFile: async (site, entry) => (mayFetch(site.did) ? (await onDemand()).fetchFile(site, entry) : undefined),
  }
}
