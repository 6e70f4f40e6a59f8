import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import type { DeployFile } from '../../../../catalog/sites/deploys.ts'
import { formatBytes } from '../../../../site/bytes.ts'
import { isConfigFile } from '../../../../site/manifest.ts'
import type { Ctx, DashboardEnv } from '../../env.ts'
import type { Services } from '../../services.ts'
import { Card, Empty } from '../../ui/blocks.tsx'
import { SearchBox } from '../../ui/controls.tsx'
import { escapeControls, plural } from '../../ui/format.ts'
import { page } from '../../ui/layout.tsx'
import { Table } from '../../ui/table.tsx'
import { NothingLive, siteFrame } from './frame.tsx'

type Deps = Pick<Services, 'sites' | 'files' | 'addresses'>

const PAGE_SIZE = 100

const FileLink: FC<{ base: string; path: string }> = ({ base, path }) =>
  isConfigFile(path) ? (
    <span class="mono">{path}</span>
  ) : (
    <a class="mono" href={base + path.split('/').map(encodeURIComponent).join('/')} target="_blank" rel="noreferrer">
      {escapeControls(path)}
    </a>
  )

const FileTable: FC<{ base: string; files: readonly DeployFile[] }> = ({ base, files }) => (
  <Table
    slim
    rows={files}
    empty={
      <Empty icon="search" title="No file matches">
        Try a shorter part of its path.
      </Empty>
    }
    columns={[
      ['Path', ({ path }) => <FileLink base={base} path={path} />],
      ['Type', ({ type }) => <span class="soft">{type.split(';')[0]}</span>, 'minor'],
      ['Size', ({ size }) => formatBytes(size), 'number'],
    ]}
  />
)

async function show(c: Ctx, { sites, files, addresses }: Deps): Promise<Response> {
  const { site, actor } = c.var
  const frame = siteFrame(site, 'Files')
  const { deploy: named, q = '', after = '' } = c.req.query()
  const id = named ?? site.liveDeploy
  if (!id) return page(c, frame, <NothingLive site={site} />)

  const deploy = await sites.deploy(actor, site.name, id)
  const found = await files.list(id, { containing: q, after, limit: PAGE_SIZE + 1 })
  const shown = found.slice(0, PAGE_SIZE)
  const kept: Record<string, string> = named ? { deploy: named } : {}
  const isLive = deploy.state === 'live'
  return page(
    c,
    frame,
    <Card
      title={isLive ? 'Live files' : `Files of deploy ${id}`}
      about={`${plural(deploy.fileCount, 'file')}, ${formatBytes(deploy.bytes)}`}
      action={<SearchBox label="Part of a path" value={q} values={kept} />}
    >
      <FileTable base={isLive ? site.url : addresses.deploy(site, id)} files={shown} />
      {found.length > PAGE_SIZE && (
        <footer>
          <a href={`?${new URLSearchParams({ ...kept, q, after: shown.at(-1)?.path ?? '' })}`}>More files</a>
        </footer>
      )}
    </Card>,
  )
}

export const filesPage = (deps: Deps): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>().get('/files', (c) => show(c, deps))
