import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import { ALL_SITES } from '../../../catalog/sync/jobs.ts'
import { formatBytes } from '../../../site/bytes.ts'
import type { Ctx, DashboardEnv } from '../env.ts'
import { finish } from '../forms.ts'
import type { Services } from '../services.ts'
import { isSyncing, loadSites, type SiteState, sourceOfNewSite } from '../site-state.ts'
import { AutoRefresh, Callout, Card, ExternalLink, Time } from '../ui/blocks.tsx'
import { Action } from '../ui/controls.tsx'
import { DropZone } from '../ui/drop-zone.tsx'
import { plural } from '../ui/format.ts'
import { Icon } from '../ui/icon.tsx'
import { page } from '../ui/layout.tsx'
import { SiteBadge } from '../ui/status.tsx'

type Deps = Pick<Services, 'sites' | 'syncs' | 'addresses' | 'sessions'>

const Tile: FC<{ site: SiteState }> = ({ site }) => (
  <li class="card tile">
    <div class="row apart">
      <h2>
        <a href={site.path}>{site.name}</a>
      </h2>
      <SiteBadge site={site} />
    </div>
    <ExternalLink url={site.url} />
    <p class="row apart soft">
      {site.liveDeploy && site.updatedAt ? (
        <>
          <span>
            Deployed <Time at={site.updatedAt} />
          </span>
          <span>
            {plural(site.fileCount, 'file')} · {formatBytes(site.bytes)}
          </span>
        </>
      ) : (
        'No deploy is live yet'
      )}
    </p>
  </li>
)

const NewSite: FC<{ c: Ctx; title: string }> = ({ c, title }) => (
  <div class="narrow">
    <Card title={title} about="Name it, and drop its files. Folders such as .git and node_modules are left out.">
      <DropZone source={sourceOfNewSite(c.var.actor)} />
    </Card>
  </div>
)

async function list(c: Ctx, deps: Deps): Promise<Response> {
  const { did, kind } = c.var.actor
  const listing = await deps.syncs.status({ did, name: ALL_SITES })
  const sites = await loadSites(deps, c.var.actor)
  const actions = (
    <>
      {kind === 'owner' && <Action to="/sites">Sync from PDS</Action>}
      <a class="button primary" href="/new">
        <Icon name="plus" />
        New site
      </a>
    </>
  )
  return page(
    c,
    { section: 'Sites', title: 'Sites', lead: sites.length > 0 ? plural(sites.length, 'site') : 'None yet', actions },
    <>
      {[listing, ...sites.map(({ sync }) => sync)].some(isSyncing) && <AutoRefresh />}
      {isSyncing(listing) && <Callout tone="info">Looking for the sites on your PDS.</Callout>}
      {listing?.state === 'failed' && (
        <Callout tone="bad" title="Your sites could not be listed">
          {listing.reason}
        </Callout>
      )}
      {sites.length === 0 ? (
        <NewSite c={c} title="Publish your first site" />
      ) : (
        <ul class="tiles">
          {sites.map((site) => (
            <Tile site={site} />
          ))}
        </ul>
      )}
    </>,
  )
}

export const sitesPage = (deps: Deps): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>()
    .get('/', (c) => list(c, deps))
    .get('/sites', (c) => c.redirect('/'))
    .post('/sites', async (c) => {
      if (c.var.actor.kind === 'owner') await deps.syncs.requestOwner(c.var.actor.did)
      return finish(c, deps.sessions, '/', 'A sync has been asked for.')
    })
    .get('/new', (c) => page(c, { section: 'Sites', title: 'New site' }, <NewSite c={c} title="Publish a site" />))
