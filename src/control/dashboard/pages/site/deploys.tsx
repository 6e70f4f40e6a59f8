import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import { formatBytes } from '../../../../site/bytes.ts'
import { SOURCES } from '../../../../site/sources.ts'
import type { Addresses } from '../../../addresses.ts'
import type { DashboardEnv } from '../../env.ts'
import type { Services } from '../../services.ts'
import type { SiteState } from '../../site-state.ts'
import { Card, ExternalLink, Time } from '../../ui/blocks.tsx'
import { Confirm } from '../../ui/controls.tsx'
import { plural } from '../../ui/format.ts'
import { page } from '../../ui/layout.tsx'
import { Table } from '../../ui/table.tsx'
import { NothingLive, SiteAlerts, siteFrame } from './frame.tsx'
import { Changes, type ComparedDeploy, compare, DeployBadge, MakeLive, RollbackNote } from './history.tsx'

const PAGE_SIZE = 20

const History: FC<{ site: SiteState; deploys: ComparedDeploy[]; addresses: Addresses }> = ({
  site,
  deploys,
  addresses,
}) => (
  <Table
    rows={deploys}
    empty={<NothingLive site={site} />}
    columns={[
      [
        'Deploy',
        ({ id, createdAt, actor }) => (
          <>
            <a class="mono" href={`${site.path}/deploys/${id}`}>
              {id}
            </a>
            <small>
              <Time at={createdAt} /> {SOURCES[site.source].text.byline(actor)}
            </small>
          </>
        ),
      ],
      ['State', (deploy) => <DeployBadge site={site} deploy={deploy} />],
      [
        'Changes',
        (deploy) => (
          <>
            <Changes deploy={deploy} />
            <small>
              {plural(deploy.fileCount, 'file')}, {formatBytes(deploy.bytes)}
              {deploy.warnings.length > 0 && `, ${plural(deploy.warnings.length, 'warning')}`}
            </small>
          </>
        ),
      ],
      [
        'Actions',
        (deploy) => (
          <>
            <MakeLive site={site} deploy={deploy} />
            <ExternalLink url={addresses.deploy(site, deploy.id)} button>
              Preview
            </ExternalLink>
          </>
        ),
        'actions',
      ],
    ]}
  />
)

const Undo: FC<{ site: SiteState }> = ({ site }) => (
  <Confirm to={`${site.path}/rollback`} label="Undo last change" question="Undo the last change?">
    <p>The last deploy that differs from the live one goes live at once. The deploy that is live now is kept.</p>
    <RollbackNote site={site} />
  </Confirm>
)

export const deploysPage = (deps: Pick<Services, 'sites' | 'files' | 'addresses'>): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>().get('/deploys', async (c) => {
    const { site, actor } = c.var
    const all = await deps.sites.deploys(actor, site.name)
    const start = all.findIndex(({ id }) => id === c.req.query('after')) + 1
    const shown: ComparedDeploy[] = []
    for (const deploy of all.slice(start, start + PAGE_SIZE)) shown.push(await compare(deps.files, deploy, all))
    return page(
      c,
      siteFrame(site, 'Deploys'),
      <>
        <SiteAlerts site={site} />
        <Card
          title="Deploy history"
          about="Each kept deploy has a URL of its own, and can be made live again."
          action={all.some(({ state }) => state === 'retired') && <Undo site={site} />}
        >
          <History site={site} deploys={shown} addresses={deps.addresses} />
          {all.length > start + PAGE_SIZE && (
            <footer>
              <a href={`?after=${shown.at(-1)?.id}`}>Older deploys</a>
            </footer>
          )}
        </Card>
      </>,
    )
  })
