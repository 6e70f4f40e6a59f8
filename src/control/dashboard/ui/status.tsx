import type { FC } from 'hono/jsx'
import type { DomainView } from '../../services/domains.ts'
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

const DOMAIN_PROBLEMS = {
  pending: ['warn', 'Awaiting DNS'],
  'at-risk': ['bad', 'Check failing'],
  'dns-unchecked': ['plain', 'DNS not checked'],
  'dns-missing': ['bad', 'No DNS record'],
  'dns-elsewhere': ['warn', 'DNS leads elsewhere'],
  'dns-unanswered': ['warn', 'No answer from DNS'],
} as const

export const DomainBadge: FC<{ domain: Pick<DomainView, 'status' | 'needsProof' | 'site'> }> = ({
  domain: { status, needsProof, site },
}) => {
  if (status !== 'active') return <Badge tone={DOMAIN_PROBLEMS[status][0]}>{DOMAIN_PROBLEMS[status][1]}</Badge>
  if (!site) return <Badge tone="plain">No site</Badge>
  return <Badge tone="good">{needsProof ? 'Verified' : 'Active'}</Badge>
}
