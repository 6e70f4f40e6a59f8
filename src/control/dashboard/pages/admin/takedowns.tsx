import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import { z } from 'zod'
import type { Takedown } from '../../../../catalog/owners.ts'
import { isDid, isSiteName } from '../../../../site/site-id.ts'
import { validate } from '../../../input.ts'
import type { DashboardEnv } from '../../env.ts'
import { type Form, finish, formOf, refusedForm } from '../../forms.ts'
import type { Services } from '../../services.ts'
import { Card, Empty, Time } from '../../ui/blocks.tsx'
import { Action, Field } from '../../ui/controls.tsx'
import { page } from '../../ui/layout.tsx'
import { Table } from '../../ui/table.tsx'
import { adminFrame } from './frame.ts'

type Needs = Pick<Services, 'catalog' | 'sessions' | 'syncs'>

const target = z.object({
  did: z.string().trim().refine(isDid, 'expected a DID, such as did:plc:…'),
  site: z
    .string()
    .trim()
    .refine((name) => name === '' || isSiteName(name), "expected a site's name")
    .transform((name) => name || null),
})
const order = target.extend({ reason: z.string().trim().min(1, 'give one').max(500) })

const NewTakedown: FC<{ typed: Form }> = ({ typed }) => (
  <Card title="Take down" about="Visitors are turned away and deploys are refused. Nothing is deleted.">
    <form method="post" class="inline">
      <Field label="Owner's DID" name="did" value={typed.did} placeholder="did:plc:…" required />
      <Field label="Site" name="site" value={typed.site} placeholder="All of their sites" />
      <Field label="Reason, shown to the owner" name="reason" value={typed.reason} maxlength={500} required />
      <button type="submit" class="danger">
        Take down
      </button>
    </form>
  </Card>
)

const InForce: FC<{ takedowns: readonly Takedown[] }> = ({ takedowns }) => (
  <Card title="In force">
    <Table
      rows={takedowns}
      empty={
        <Empty icon="check" title="Nothing is taken down">
          Use the form above, or <a href="/admin/search">find a site</a> first.
        </Empty>
      }
      columns={[
        [
          'Site',
          ({ did, site }) => (
            <>
              <strong>{site ?? 'All sites'}</strong>
              <small>{did}</small>
            </>
          ),
        ],
        ['Reason', ({ reason }) => reason],
        ['Since', ({ createdAt }) => <Time at={createdAt} />, 'tight'],
        [
          'Actions',
          ({ did, site }) => (
            <Action to="/admin/takedowns/lift" values={{ did, site: site ?? '' }}>
              Lift
            </Action>
          ),
          'actions',
        ],
      ]}
    />
  </Card>
)

export const takedownsPage = ({ catalog, sessions, syncs }: Needs): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>()
    .get('/takedowns', async (c) =>
      page(
        c,
        adminFrame('Takedowns'),
        <>
          <NewTakedown typed={refusedForm(c)} />
          <InForce takedowns={await catalog.owners.takedowns()} />
        </>,
      ),
    )
    .post('/takedowns', async (c) => {
      const { did, site, reason } = validate(order, await formOf(c))
      await catalog.owners.takeDown({ did, site }, reason, c.var.actor.name)
      return finish(c, sessions, '/admin/takedowns', `${site ?? did} is taken down.`)
    })
    .post('/takedowns/lift', async (c) => {
      const lifted = validate(target, await formOf(c))
      await catalog.owners.liftTakedown(lifted, c.var.actor.name)
      await syncs.requestLifted(lifted)
      return finish(c, sessions, '/admin/takedowns', `The takedown of ${lifted.site ?? lifted.did} is lifted.`)
    })
