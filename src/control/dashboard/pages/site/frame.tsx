import type { FC } from 'hono/jsx'
import { isSyncing, type SiteState } from '../../site-state.ts'
import { AutoRefresh, Callout, Empty, ExternalLink, NextAttempt } from '../../ui/blocks.tsx'
import { Action } from '../../ui/controls.tsx'
import { escapeControls, plural } from '../../ui/format.ts'
import type { Frame, Link } from '../../ui/layout.tsx'
import { SiteBadge } from '../../ui/status.tsx'

const TABS = ['Overview', 'Deploys', 'Files', 'Traffic', 'Explain', 'Tokens', 'Settings'] as const

export function siteFrame(site: SiteState, current: (typeof TABS)[number]): Frame {
  const links = TABS.map((tab): Link => [tab, tab === 'Overview' ? site.path : `${site.path}/${tab.toLowerCase()}`])
  return {
    section: 'Sites',
    title: site.name,
    badge: <SiteBadge site={site} />,
    lead: <ExternalLink url={site.url} />,
    actions: site.liveDeploy && site.takedown === null && (
      <ExternalLink url={site.url} button>
        Open site
      </ExternalLink>
    ),
    tabs: { links, current },
  }
}

/** Shows why visitors may not see the latest version: a takedown, an unfinished or failed sync, or a pin. */
export const SiteAlerts: FC<{ site: SiteState }> = ({ site: { takedown, sync, liveDeploy, path } }) => (
  <>
    {takedown !== null && (
      <Callout tone="bad" title="The operator has taken this site down">
        <p>{takedown}</p>
        <p>Visitors are turned away and deploys are refused. Nothing has been deleted.</p>
      </Callout>
    )}
    {isSyncing(sync) && (
      <Callout tone="info">
        <AutoRefresh />
        Syncing from your PDS.
      </Callout>
    )}
    {sync?.state === 'failed' && (
      <Callout tone="bad" title="The last sync failed" action={<Action to={`${path}/sync`}>Try again</Action>}>
        <p>{escapeControls(sync.reason ?? '')}</p>
        <p>
          {plural(sync.attempts, 'attempt')} so far. {liveDeploy && 'The earlier deploy is still live. '}
          The next is {sync.nextTryAt ? <NextAttempt at={sync.nextTryAt} /> : 'at your next commit'}.
        </p>
      </Callout>
    )}
    {sync?.pinned && (
      <Callout tone="warn" title="Pinned to an earlier deploy">
        The pin is on this host only. Your PDS still has the newer version, and your next commit to this site lifts it.
      </Callout>
    )}
  </>
)

export const NothingLive: FC<{ site: SiteState }> = ({ site }) => (
  <Empty icon="upload" title="No deploy is live">
    <a href={site.path}>Upload the site's files</a> to make one.
  </Empty>
)
