import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { Unavailable } from '../../async/unavailable.ts'
import { readChanges } from '../../catalog/changes/log.ts'
import { SyncJobs } from '../../catalog/sync/jobs.ts'
import type { Repositories } from '../../edge/lookup/catalog-locator.ts'
import { plainJson, Snapshots } from '../../edge/lookup/snapshots.ts'
import { Handles } from '../../edge/pds/handles.ts'
import type { OnDemand } from '../../edge/pds/on-demand.ts'
import { Rechecks } from '../../edge/pds/rechecks.ts'
import type { SiteId } from '../../site/site-id.ts'
import { admissionOf, identityOf, onFirstUse, reposOf } from '../atproto.ts'
import type { Runtime } from '../runtime.ts'

/** A firehose can lose an event, and that of one PDS tells nothing of the sites on others. */
const RECHECK_FACTOR_WITH_FIREHOSE = 12
const REPLICA_WAIT_MS = 3000
const REPLICA_POLL_MS = 50

const onDemandOf = onFirstUse(async (runtime): Promise<OnDemand> => {
  const { OnDemand } = await import('../../edge/pds/on-demand.ts')
  return new OnDemand(runtime.catalog.db, await reposOf(runtime))
})

function openHandles(runtime: Runtime): Handles {
  const { config, log, teardown, feed } = runtime
  // Not among the catalog's snapshots, which a reset of the change log clears.
  const snapshots = Snapshots.open(join(config.cache.dir, 'handles'), log)
  teardown.add(async () => (await snapshots).flush())
  const handles = new Handles({
    resolve: async (handle) => (await (await identityOf(runtime)).resolve(handle, { fresh: true }))?.did ?? null,
    claimedBy: async (did) => (await (await identityOf(runtime)).resolve(did, { fresh: true }))?.claimedHandle,
    snapshots: snapshots.then((opened) => opened.store('handle', plainJson<string>())),
  })
  feed.on('change', (change) => {
    if (change.action === 'identity') handles.changed(change.did)
  })
  return handles
}

/** A site that was just synced is on the primary. A replica that lags would make its first visit a 404. */
async function awaitReplica({ catalog, feed }: Runtime): Promise<void> {
  const deadline = Date.now() + REPLICA_WAIT_MS
  const { head } = await readChanges(catalog.db.sql, null, 0).catch((cause: unknown) => {
    throw new Unavailable('The primary is away', { cause })
  })
  for (await feed.catchUp(); (feed.position ?? 0) < head; await feed.catchUp()) {
    if (Date.now() > deadline) throw new Unavailable('The replica has not received the site yet')
    await sleep(REPLICA_POLL_MS)
  }
}

export function openRepositories(runtime: Runtime): Repositories {
  const { config, catalog, feed, log } = runtime
  const { cacheOnly, firehose, recheckMs } = config.atproto
  const admission = admissionOf(runtime)
  const mayFetch = (did: string): boolean => !cacheOnly && admission.admits(did)
  const handles = openHandles(runtime)
  const intervalMs = recheckMs * (firehose ? RECHECK_FACTOR_WITH_FIREHOSE : 1)
  const rechecks = intervalMs === 0 ? undefined : new Rechecks(new SyncJobs(catalog.db), intervalMs, log)
  const forever = { stale: false }

  function onDemand(): Promise<OnDemand> {
    if (!feed.reachable) throw new Unavailable('Postgres is away')
    return onDemandOf(runtime)
  }
  async function discover(site: SiteId): Promise<boolean> {
    const isFound = mayFetch(site.did) && (await (await onDemand()).discover(site))
    if (isFound && catalog.db.server?.hasSeveralHosts) await awaitReplica(runtime)
    return isFound
  }
  return {
    didOf: (handle) => handles.didOf(handle),
    discover,
    visited: (site) => (rechecks && mayFetch(site.did) ? rechecks.visited(site) : forever),
    fetchFile: async (site, entry) => (mayFetch(site.did) ? (await onDemand()).fetchFile(site, entry) : undefined),
  }
}
