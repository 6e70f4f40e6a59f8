import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import type { MissingPath, TrafficHour } from '../../../../catalog/monitoring/traffic.ts'
import { formatBytes } from '../../../../site/bytes.ts'
import type { DashboardEnv } from '../../env.ts'
import type { Services } from '../../services.ts'
import type { SiteState } from '../../site-state.ts'
import { Card, Empty, Stats } from '../../ui/blocks.tsx'
import { Chart, formatHour, type Series, STATUS_SERIES } from '../../ui/chart.tsx'
import { escapeControls, formatNumber, formatShare } from '../../ui/format.ts'
import { type Link, Links, page } from '../../ui/layout.tsx'
import { Table } from '../../ui/table.tsx'
import { siteFrame } from './frame.tsx'

const DAY = { label: '24 hours', hours: 24 }
const WEEK = { label: '7 days', hours: 7 * 24 }
const SPANS = [DAY, WEEK, { label: '30 days', hours: 30 * 24 }]
const BYTES: readonly Series[] = [{ field: 'bytes', label: 'Sent' }]

const Totals: FC<{ hours: readonly TrafficHour[] }> = ({ hours }) => {
  const sum = (field: Series['field']): number => hours.reduce((total, hour) => total + hour[field], 0)
  return (
    <Stats
      items={[
        ['Requests', formatNumber(sum('requests'))],
        ['Data sent', formatBytes(sum('bytes'))],
        ['Missing or refused', formatShare(sum('status4xx'), sum('requests'))],
        ['Failed', formatShare(sum('status5xx'), sum('requests'))],
      ]}
    />
  )
}

const HourlyTable: FC<{ hours: readonly TrafficHour[] }> = ({ hours }) => (
  <details class="card">
    <summary>The figures for each hour</summary>
    <Table
      rows={hours.filter(({ requests }) => requests > 0).reverse()}
      columns={[
        ['Hour (UTC)', ({ hour }) => formatHour(hour)],
        ['2xx', (hour) => formatNumber(hour.status2xx), 'number'],
        ['3xx', (hour) => formatNumber(hour.status3xx), 'number'],
        ['4xx', (hour) => formatNumber(hour.status4xx), 'number'],
        ['5xx', (hour) => formatNumber(hour.status5xx), 'number'],
        ['Sent', (hour) => formatBytes(hour.bytes), 'number'],
      ]}
    />
  </details>
)

const Missing: FC<{ site: SiteState; paths: readonly MissingPath[] }> = ({ site, paths }) => (
  <Card title="Top missing paths" about="Asked for, and answered with a 404.">
    <Table
      slim
      rows={paths}
      empty={<p class="soft">None in this time.</p>}
      columns={[
        [
          'Path',
          ({ path }) => (
            <a class="mono" href={`${site.path}/explain?${new URLSearchParams({ url: path })}`}>
              {escapeControls(path)}
            </a>
          ),
        ],
        ['Requests', ({ requests }) => formatNumber(requests), 'number'],
      ]}
    />
  </Card>
)

export const trafficPage = ({ traffic }: Pick<Services, 'traffic'>): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>().get('/traffic', async (c) => {
    const { site } = c.var
    const span = SPANS.find(({ hours }) => String(hours) === c.req.query('hours')) ?? DAY
    const [hours, missing] = await Promise.all([
      traffic.hourly(site, span.hours),
      traffic.topMissing(site, span.hours, 10),
    ])
    const daily = span.hours > WEEK.hours
    const unit = daily ? 'day' : 'hour'
    const links = SPANS.map(({ label, hours }): Link => [label, `?hours=${hours}`])
    return page(
      c,
      siteFrame(site, 'Traffic'),
      <>
        <Links label="Span of time" style="pills" links={links} current={span.label} />
        {hours.some(({ requests }) => requests > 0) ? (
          <>
            <Totals hours={hours} />
            <Card title="Requests" about={`By the ${unit}, in UTC. No visitor's address is kept.`}>
              <Chart
                label={`Requests by ${unit}`}
                {...{ hours, daily }}
                series={STATUS_SERIES}
                format={formatNumber}
                base={10}
              />
            </Card>
            <div class="pair">
              <Card title="Data sent">
                <Chart label={`Bytes by ${unit}`} {...{ hours, daily }} series={BYTES} format={formatBytes} base={2} />
              </Card>
              <Missing site={site} paths={missing} />
            </div>
            <HourlyTable hours={hours} />
          </>
        ) : (
          <Empty icon="chart" title={`No visits in the last ${span.label}`}>
            Open the site or share its address. Visits show here within about a minute.
          </Empty>
        )}
      </>,
    )
  })
