import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import type { ChangedFile } from '../../../../catalog/sites/deploy-files.ts'
import { formatBytes } from '../../../../site/bytes.ts'
import { Refusal } from '../../../../site/refusal.ts'
import { describeLive } from '../../../../site/summaries.ts'
import type { Ctx, DashboardEnv } from '../../env.ts'
import { finish } from '../../forms.ts'
import type { Services } from '../../services.ts'
import { Card, DescriptionList, ExternalLink, Time, Warnings } from '../../ui/blocks.tsx'
import { Confirm } from '../../ui/controls.tsx'
import { escapeControls, plural } from '../../ui/format.ts'
import { page } from '../../ui/layout.tsx'
import { Table } from '../../ui/table.tsx'
import { siteFrame } from './frame.tsx'
import { Changes, type ComparedDeploy, compare, DeployBadge, MakeLive } from './history.tsx'

type Deps = Pick<Services, 'sites' | 'files' | 'addresses' | 'sessions'>

const MAX_CHANGES = 300

const ChangedFiles: FC<{ deploy: ComparedDeploy; changes: readonly ChangedFile[] }> = ({ deploy, changes }) => (
  <Card title="What changed" about={<Changes deploy={deploy} />}>
    {changes.length > 0 && (
      <Table
        slim
        rows={changes.slice(0, MAX_CHANGES)}
        columns={[
          ['File', ({ path }) => <span class="mono">{escapeControls(path)}</span>],
          ['Change', ({ change }) => <span class={change}>{change}</span>, 'tight'],
          ['Size', ({ size }) => formatBytes(size), 'number'],
        ]}
      />
    )}
    {changes.length > MAX_CHANGES && <footer>The first {MAX_CHANGES} are listed.</footer>}
  </Card>
)

async function show(c: Ctx, { sites, files, addresses }: Deps, id: string): Promise<Response> {
  const { site, actor } = c.var
  const all = await sites.deploys(actor, site.name)
  const found = all.find((each) => each.id === id)
  if (!found) throw new Refusal('NotFound', `${site.name} has no such deploy. It may no longer be kept.`)
  const deploy = await compare(files, found, all)
  const actions = deploy.state !== 'live' && (
    <div class="row">
      <MakeLive site={site} deploy={deploy} />
      <Confirm to={`${site.path}/deploys/${id}/delete`} label="Delete" question={`Delete deploy ${id}?`} danger>
        <p>Its URL stops working, and it can no longer be made live.</p>
      </Confirm>
    </div>
  )
  const size = `${plural(deploy.fileCount, 'file')}, ${formatBytes(deploy.bytes)}`
  return page(
    c,
    siteFrame(site, 'Deploys'),
    <>
      <Card title={`Deploy ${id}`} action={actions}>
        <DescriptionList
          items={[
            ['State', <DeployBadge site={site} deploy={deploy} />],
            ['URL', <ExternalLink url={addresses.deploy(site, id)} />],
            ['Created', <Time at={deploy.createdAt} />],
            ['By', deploy.actor],
            ['Size', <a href={`${site.path}/files?deploy=${id}`}>{size}</a>],
          ]}
        />
      </Card>
      <Warnings warnings={deploy.warnings} />
      <ChangedFiles
        deploy={deploy}
        changes={deploy.counts ? await files.changes(deploy.before, id, MAX_CHANGES + 1) : []}
      />
    </>,
  )
}

export function deployPage(deps: Deps): Hono<DashboardEnv> {
  const { sites, sessions } = deps
  return new Hono<DashboardEnv>()
    .get('/deploys/:id', (c) => show(c, deps, c.req.param('id')))
    .post('/deploys/:id/activate', async (c) => {
      const { site, actor } = c.var
      const { id, state } = await sites.deploy(actor, site.name, c.req.param('id'))
      const activated = await sites.activate(actor, site.name, state === 'preview' ? 'promote' : 'rollback', id)
      return finish(c, sessions, `${site.path}/deploys`, describeLive(activated))
    })
    .post('/rollback', async (c) => {
      const { site, actor } = c.var
      const activated = await sites.activate(actor, site.name, 'rollback')
      return finish(c, sessions, `${site.path}/deploys`, describeLive(activated))
    })
    .post('/deploys/:id/delete', async (c) => {
      const { site, actor } = c.var
      await sites.removeDeploy(actor, site.name, c.req.param('id'))
      return finish(c, sessions, `${site.path}/deploys`, 'The deploy is deleted.')
    })
}
