import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import type { ProcessStatus, TierReport } from '../../../../catalog/monitoring/fleet.ts'
import type { OwnerSize, Totals } from '../../../../catalog/monitoring/overview.ts'
import { formatBytes } from '../../../../site/bytes.ts'
import type { DashboardEnv } from '../../env.ts'
import type { Services } from '../../services.ts'
import { Badge, Card, Empty, Stats, Time } from '../../ui/blocks.tsx'
import { formatNumber, formatSeconds, formatShare, plural } from '../../ui/format.ts'
import { page } from '../../ui/layout.tsx'
import { Table } from '../../ui/table.tsx'
import { adminFrame, searchFor } from './frame.ts'

const Tier: FC<{ tier: TierReport | undefined }> = ({ tier }) =>
  tier ? (
    <>
      {formatShare(tier.hits, tier.hits + tier.misses)}
      <small>{tier.bytes === undefined ? plural(tier.hits, 'read') : `${formatBytes(tier.bytes)} held`}</small>
    </>
  ) : (
    <>–</>
  )

const Name: FC<{ process: ProcessStatus }> = ({ process: { name, role, startedAt } }) => (
  <>
    <strong>{name}</strong>
    <small>
      {role === 'all' ? 'every role' : role}, started <Time at={startedAt} />
    </small>
  </>
)

const Lag: FC<{ process: ProcessStatus }> = ({ process: { lagSeconds, changesBehind } }) => (
  <>
    {lagSeconds === null ? '–' : formatSeconds(lagSeconds)}
    <small>{changesBehind ? `${plural(changesBehind, 'change')} behind` : 'up to date'}</small>
  </>
)

const Processes: FC<{ processes: readonly ProcessStatus[] }> = ({ processes }) => (
  <Card title="Edges and other processes" about="As each last reported. Hit rates count from its start.">
    <Table
      rows={processes}
      empty={
        <Empty icon="info" title="No process has reported yet">
          Each does so within a minute of starting.
        </Empty>
      }
      columns={[
        ['Process', (process) => <Name process={process} />],
        ['State', ({ silent }) => <Badge tone={silent ? 'bad' : 'good'}>{silent ? 'Silent' : 'Up'}</Badge>],
        ['Version', ({ version }) => version],
        ['Lag', (process) => <Lag process={process} />, 'number'],
        ['Memory hits', ({ tiers }) => <Tier tier={tiers?.hot} />, 'number'],
        ['Disk hits', ({ tiers }) => <Tier tier={tiers?.warm} />, 'number'],
        ['Cold hits', ({ tiers }) => <Tier tier={tiers?.cold} />, 'number'],
      ]}
    />
  </Card>
)

const Storage: FC<{ totals: Totals }> = ({ totals }) => (
  <Stats
    items={[
      ['Sites', formatNumber(totals.sites), `of ${plural(totals.owners, 'owner')}`],
      ['Kept deploys', formatNumber(totals.deploys), `${formatBytes(totals.deployedBytes)} before sharing`],
      ['Distinct files', formatNumber(totals.blobs), 'each stored once'],
      ['Storage used', formatBytes(totals.storedBytes), 'with compressed forms'],
    ]}
  />
)

const Largest: FC<{ owners: readonly OwnerSize[] }> = ({ owners }) => (
  <Card title="Largest owners">
    <Table
      slim
      rows={owners}
      empty={<p class="soft">Nobody has a site yet.</p>}
      columns={[
        ['Owner', ({ did }) => <a href={searchFor(did)}>{did}</a>],
        ['Sites', ({ sites }) => formatNumber(sites), 'number'],
        ['Live size', ({ bytes }) => formatBytes(bytes), 'number'],
      ]}
    />
  </Card>
)

export const healthPage = ({ fleet, overview }: Pick<Services, 'fleet' | 'overview'>): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>().get('/', async (c) => {
    const [processes, totals, owners] = await Promise.all([
      fleet.processes(),
      overview.totals(),
      overview.largestOwners(10),
    ])
    return page(
      c,
      adminFrame('Health'),
      <>
        <Storage totals={totals} />
        <Processes processes={processes} />
        <Largest owners={owners} />
      </>,
    )
  })
