import { noSuchSite, type SiteSummary } from '../../catalog/sites/sites.ts'
import type { SyncJobs, SyncStatus } from '../../catalog/sync/jobs.ts'
import type { SiteId } from '../../site/site-id.ts'
import { SOURCES, type Source } from '../../site/sources.ts'
import { type Actor, siteOf } from '../actor.ts'
import type { Addresses } from '../addresses.ts'
import type { SiteService } from '../services/sites.ts'

interface Deps {
  readonly sites: SiteService
  readonly syncs: SyncJobs
  readonly addresses: Addresses
}

/** A site as the dashboard shows it. It may still be waiting for its first sync from a PDS. */
export interface SiteState extends Omit<SiteSummary, 'createdAt' | 'updatedAt'> {
  readonly url: string
  /** Its page in the dashboard. */
  readonly path: string
  readonly updatedAt: Date | null
  readonly sync: SyncStatus | undefined
}

const NOT_SYNCED_YET = {
  source: 'pds',
  liveDeploy: null,
  domains: [],
  fileCount: 0,
  bytes: 0,
  hasRoleSecret: false,
  takedown: null,
  updatedAt: null,
} as const

export const sitePage = (name: string): string => `/sites/${encodeURIComponent(name)}`

/** The source of a site that this actor creates in the dashboard. */
export const sourceOfNewSite = (actor: Actor): Source => (actor.kind === 'owner' ? 'pds' : 'direct')

export const isSyncing = (sync: SyncStatus | undefined): boolean =>
  sync?.state === 'pending' || sync?.state === 'running'

function stateOf({ addresses }: Deps, id: SiteId, summary?: SiteSummary, sync?: SyncStatus): SiteState {
  const site = summary ?? { ...NOT_SYNCED_YET, did: id.did, name: id.name }
  const { isSynced } = SOURCES[site.source]
  return { ...site, url: addresses.site(site), path: sitePage(id.name), sync: isSynced ? sync : undefined }
}

/** If the sync is done and there is no site, the site has been deleted. */
const hasUnfinishedSync = (sync: SyncStatus | undefined): boolean => sync !== undefined && sync.state !== 'done'

export async function loadSite(deps: Deps, actor: Actor, name: string): Promise<SiteState> {
  const id = siteOf(actor, name)
  // Read the sync first. Otherwise a first sync that ends between the two reads would look like a deleted site.
  const sync = await deps.syncs.status(id)
  const summary = await deps.sites.find(actor, name)
  if (!summary && !hasUnfinishedSync(sync)) throw noSuchSite(id)
  return stateOf(deps, id, summary, sync)
}

/** Sorted by name. */
export async function loadSites(deps: Deps, actor: Actor): Promise<SiteState[]> {
  const { did } = actor
  const syncs = new Map((await deps.syncs.statusesOf(did)).map((sync) => [sync.name, sync]))
  const summaries = new Map((await deps.sites.list(actor)).map((site) => [site.name, site]))
  return [...new Set([...summaries.keys(), ...syncs.keys()])]
    .filter((name) => summaries.has(name) || hasUnfinishedSync(syncs.get(name)))
    .sort()
    .map((name) => stateOf(deps, { did, name }, summaries.get(name), syncs.get(name)))
}
