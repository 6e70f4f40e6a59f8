import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import type { SyncStatus } from '../../../../catalog/sync/jobs.ts'
import type { Ctx, DashboardEnv } from '../../env.ts'
import { finish, formOf } from '../../forms.ts'
import type { Services } from '../../services.ts'
import { Card, Empty, NextAttempt, Stats, Time } from '../../ui/blocks.tsx'
import { Action } from '../../ui/controls.tsx'
import { escapeControls, formatNumber, formatSeconds, plural } from '../../ui/format.ts'
import { page } from '../../ui/layout.tsx'
import { Table } from '../../ui/table.tsx'
import { adminFrame } from './frame.ts'

type Deps = Pick<Services, 'syncs' | 'instance' | 'sessions'>

const MAX_JOBS = 100

const Failed: FC<{ jobs: readonly SyncStatus[] }> = ({ jobs }) => (
  <Card title="Failed jobs" about="The latest first. A site's earlier deploy stays live meanwhile.">
    <Table
      rows={jobs}
      empty={
        <Empty icon="check" title="No job has failed">
          A sync from a PDS that fails is listed here with its reason.
        </Empty>
      }
      columns={[
        [
          'Site',
          ({ did, name }) => (
            <>
              <strong>{name || 'The list of sites'}</strong>
              <small>{did}</small>
            </>
          ),
          'roomy',
        ],
        ['Reason', ({ reason }) => escapeControls(reason ?? '')],
        [
          'Next try',
          ({ state, nextTryAt, attempts }) => (
            <>
              {state !== 'failed' ? 'now' : nextTryAt ? <NextAttempt at={nextTryAt} /> : 'at a commit'}
              <small>after {plural(attempts, 'attempt')}</small>
            </>
          ),
          'tight',
        ],
        [
          'Actions',
          ({ did, name }) => (
            <Action to="/admin/sync" values={{ did, name }}>
              Retry
            </Action>
          ),
          'actions',
        ],
      ]}
    />
  </Card>
)

async function show(c: Ctx, { syncs, instance }: Deps): Promise<Response> {
  const [firehose, depth, jobs] = await Promise.all([syncs.firehoseStatus(), syncs.depth(), syncs.failed(MAX_JOBS)])
  const quiet = instance.hasFirehose ? 'no event yet' : 'set FIREHOSE_URL for live updates'
  return page(
    c,
    adminFrame('Sync'),
    <>
      <Stats
        items={[
          firehose
            ? ['Firehose lag', formatSeconds(firehose.lagSeconds), URL.parse(firehose.source)?.host]
            : ['Firehose lag', '–', quiet],
          ['Last event', firehose ? <Time at={firehose.lastEventAt} /> : '–'],
          ['Jobs due', formatNumber(depth)],
          ['Jobs failed', jobs.length < MAX_JOBS ? formatNumber(jobs.length) : `${MAX_JOBS}+`],
        ]}
      />
      <Failed jobs={jobs} />
    </>,
  )
}

export const syncPage = (deps: Deps): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>()
    .get('/sync', (c) => show(c, deps))
    .post('/sync', async (c) => {
      const { did = '', name = '' } = await formOf(c)
      await deps.syncs.retry({ did, name })
      return finish(c, deps.sessions, '/admin/sync', `${name || did} is queued again.`)
    })
