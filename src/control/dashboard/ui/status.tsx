import type { FC } from 'hono/jsx'
import type { DomainView } from '../../domain-service.ts'
import { isSyncing, type SiteState } from '../site-state.ts'
import { Badge } from './blocks.tsx'

export const SiteBadge: FC<{ site: Pick<SiteState, 'takedown' | 'liveDeploy'> & Partial<Pick<SiteState, 'sync'>> }> = ({
  site: { takedown, sync, liveDeploy },
}) => {
  if (takedown !== null) return <Badge tone="bad">Taken down</Badge>
  if (isSyncing(sync)) return <Badge tone="info">Syncing</Badge>
  if (sync?.state === 'failed') return <Badge tone="bad">Sync failed</Badge>
  if (sync?.pinned) return <Badge tone="warn">Pinned</Badge>
  return liveDeploy ? <Badge tone="good">Live</Badge> : <Badge tone="plain">Not live</Badge>
}

export const DomainBadge: FC<{ domain: Pick<DomainView, 'verified' | 'needsProof' | 'checkError' | 'site'> }> = ({
  domain: { verified, needsProof, checkError, site },
}) => {
  if (!verified) return <Badge tone="warn">Awaiting DNS</Badge>
  if (needsProof && checkError) return <Badge tone="bad">Check failing</Badge>
  if (!site) return <Badge tone="plain">No site</Badge>
  return <Badge tone="good">{needsProof ? 'Verified' : 'Active'}</Badge>
}
