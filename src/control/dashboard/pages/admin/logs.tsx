import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import { LOG_LEVELS, type LogLine } from '../../../../catalog/monitoring/fleet.ts'
import type { DashboardEnv } from '../../env.ts'
import type { Services } from '../../services.ts'
import { Details } from '../../ui/audit-table.tsx'
import { Badge, Card, Empty, Time } from '../../ui/blocks.tsx'
import { escapeControls } from '../../ui/format.ts'
import { type Link, Links, page } from '../../ui/layout.tsx'
import { Table } from '../../ui/table.tsx'
import { adminFrame } from './frame.ts'

const LABELS = { info: 'All', warn: 'Warnings', error: 'Errors' }
const TONES = { info: 'plain', warn: 'warn', error: 'bad' } as const

const Lines: FC<{ lines: readonly LogLine[] }> = ({ lines }) => (
  <Table
    rows={lines}
    empty={
      <Empty icon="check" title="Nothing at this level">
        Lines from every process show here, a little after they are written.
      </Empty>
    }
    columns={[
      ['Level', ({ level }) => <Badge tone={TONES[level]}>{level}</Badge>, 'tight'],
      [
        'Message',
        ({ message, detail }) => (
          <>
            {escapeControls(message)}
            <Details detail={detail} />
          </>
        ),
      ],
      [
        'When',
        ({ at, process }) => (
          <>
            <Time at={at} />
            <small>{process}</small>
          </>
        ),
        'tight',
      ],
    ]}
  />
)

export const logsPage = ({ fleet }: Pick<Services, 'fleet'>): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>().get('/logs', async (c) => {
    const minLevel = LOG_LEVELS.find((level) => level === c.req.query('level')) ?? 'info'
    const links = LOG_LEVELS.map((level): Link => [LABELS[level], `?level=${level}`])
    return page(
      c,
      adminFrame('Logs'),
      <Card title="Recent logs" action={<Links label="Level" style="pills" links={links} current={LABELS[minLevel]} />}>
        <Lines lines={await fleet.recentLogs({ minLevel, limit: 200 })} />
      </Card>,
    )
  })
