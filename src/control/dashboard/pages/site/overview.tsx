import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import { formatBytes } from '../../../../site/bytes.ts'
import { Refusal } from '../../../../site/refusal.ts'
import { SOURCES } from '../../../../site/sources.ts'
import type { DomainView } from '../../../services/domains.ts'
import type { Ctx, DashboardEnv } from '../../env.ts'
import { finish } from '../../forms.ts'
import type { Services } from '../../services.ts'
import type { SiteState } from '../../site-state.ts'
import { Card, DescriptionList, Empty, Time, Warnings } from '../../ui/blocks.tsx'
import { Chart, STATUS_SERIES } from '../../ui/chart.tsx'
import { Action } from '../../ui/controls.tsx'
import { DropZone } from '../../ui/drop-zone.tsx'
import { formatNumber, plural } from '../../ui/format.ts'
import { page } from '../../ui/layout.tsx'
import { DomainBadge } from '../../ui/status.tsx'
import { SiteAlerts, siteFrame } from './frame.tsx'
import { Changes, type ComparedDeploy, compare } from './history.tsx'

type Deps = Pick<Services, 'sites' | 'domains' | 'files' | 'traffic' | 'editor' | 'sessions'>

const LiveDeploy: FC<{ site: SiteState; live: ComparedDeploy | undefined }> = ({ site, live }) => (
  <Card
    title="Live deploy"
    action={SOURCES[site.source].isSynced && <Action to={`${site.path}/sync`}>Sync now</Action>}
  >
    {live ? (
      <DescriptionList
        items={[
          [
            'Deploy',
            <>
              <a class="mono" href={`${site.path}/deploys/${live.id}`}>
                {live.id}
              </a>
              , <Time at={live.createdAt} />
            </>,
          ],
          ['Changes', <Changes deploy={live} />],
          ['Size', `${plural(live.fileCount, 'file')}, ${formatBytes(live.bytes)}`],
          ['Source', SOURCES[site.source].text.author(live.actor)],
        ]}
      />
    ) : (
      <Empty icon="upload" title="No deploy is live">
        Drop the site's files on this page to make one.
      </Empty>
    )}
  </Card>
)

const SiteDomains: FC<{ site: SiteState; domains: readonly DomainView[] }> = ({ site, domains }) => (
  <Card title="Domains" action={<a href={`/domains?site=${encodeURIComponent(site.name)}`}>Add a domain</a>}>
    {domains.length === 0 ? (
      <p class="soft">None yet. Claim a free subdomain, or bring a domain of your own.</p>
    ) : (
      <ul class="lines">
        {domains.map((view) => (
          <li class="row apart">
            <a href={`/domains/${view.domain}`}>{view.domain}</a>
            <DomainBadge domain={view} />
          </li>
        ))}
      </ul>
    )}
  </Card>
)

async function show(c: Ctx, { sites, domains, files, traffic }: Deps): Promise<Response> {
  const { site, actor } = c.var
  const [deploys, claimed, hours] = await Promise.all([
    sites.deploys(actor, site.name),
    domains.list(site.did),
    traffic.hourly(site, 24),
  ])
  const live = deploys.find(({ state }) => state === 'live')
  const requests = hours.reduce((sum, hour) => sum + hour.requests, 0)
  return page(
    c,
    siteFrame(site, 'Overview'),
    <>
      <SiteAlerts site={site} />
      <Warnings warnings={live?.warnings ?? []} />
      <div class="pair">
        <div class="stack">
          <LiveDeploy site={site} live={live && (await compare(files, live, deploys))} />
          <SiteDomains site={site} domains={claimed.filter((domain) => domain.site === site.name)} />
        </div>
        {site.takedown === null && (
          <Card title={live ? 'Deploy again' : 'Deploy'}>
            <DropZone site={site.name} source={site.source} />
          </Card>
        )}
      </div>
      {requests > 0 && (
        <Card
          title={`${plural(requests, 'request')} in 24 hours`}
          action={<a href={`${site.path}/traffic`}>All traffic</a>}
        >
          <Chart label="Requests by hour" hours={hours} series={STATUS_SERIES} format={formatNumber} base={10} />
        </Card>
      )}
    </>,
  )
}

export const overviewPage = (deps: Deps): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>()
    .get('/', (c) => show(c, deps))
    .post('/sync', async (c) => {
      const { site } = c.var
      if (!SOURCES[site.source].isSynced) throw new Refusal('Conflict', `${site.name} does not come from a PDS`)
      // The site's page itself shows a failed or unfinished sync.
      if (!(await deps.editor.sync(site))) return c.redirect(site.path, 303)
      return finish(c, deps.sessions, site.path, 'Synced from your PDS.')
    })
