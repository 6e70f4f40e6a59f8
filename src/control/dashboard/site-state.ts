import { noSuchSite, type SiteSummary } from '../../catalog/sites.ts'
import type { SyncJobs, SyncStatus } from '../../catalog/sync-jobs.ts'
import type { SiteId } from '../../site/site-id.ts'
import { type Actor, siteOf } from '../actor.ts'
import type { Addresses } from '../addresses.ts'
import type { SiteService } from '../services/sites.ts'

interface Needs {
  readonly sites: SiteService
  readonly syncs: SyncJobs
  readonly addresses: Addresses
}

/** A site as its owner sees it, which may be one that has yet to arrive from their PDS. */
export interface SiteState extends Omit<SiteSummary, 'createdAt' | 'updatedAt'> {
  readonly url: string
  /** Its page in the dashboard. */
  readonly path: string
  readonly updatedAt: Date | null
  readonly sync: SyncStatus | undefined
}

const AWAITED = {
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

export const isSyncing = (sync: SyncStatus | undefined): boolean =>
  sync?.state === 'pending' || sync?.state === 'running'

function stateOf({ addresses }: Needs, id: SiteId, summary?: SiteSummary, sync?: SyncStatus): SiteState {
  const site = summary ?? { ...AWAITED, did: id.did, name: id.name }
  return { ...site, url: addresses.site(site), path: sitePage(id.name), sync: site.source === 'pds' ? sync : undefined }
}

/** A finished job with no site is one whose site has been deleted. */
const isAwaited = (sync: SyncStatus | undefined): boolean => sync !== undefined && sync.state !== 'done'

export async function loadSite(needs: Needs, actor: Actor, name: string): Promise<SiteState> {
  const id = siteOf(actor, name)
  // In this order, or a first sync that ended in between would be seen in neither.
  const sync = await needs.syncs.status(id)
  const summary = await needs.sites.find(actor, name)
  if (!summary && !isAwaited(sync)) throw noSuchSite(id)
  return stateOf(needs, id, summary, sync)
}

/** By name. */
export async function loadSites(needs: Needs, actor: Actor): Promise<SiteState[]> {
  const { did } = actor
  const syncs = new Map((await needs.syncs.statusesOf(did)).map((sync) => [sync.name, sync]))
  const summaries = new Map((await needs.sites.list(actor)).map((site) => [site.name, site]))
  return [...new Set([...summaries.keys(), ...syncs.keys()])]
    .filter((name) => summaries.has(name) || isAwaited(syncs.get(name)))
    .sort()
    .map((name) => stateOf(needs, { did, name }, summaries.get(name), syncs.get(name)))
}
