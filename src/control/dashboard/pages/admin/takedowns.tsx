import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import type { Takedown } from '../../../../catalog/accounts/owners.ts'
import { MAX_REASON_LENGTH } from '../../../services/takedowns.ts'
import type { DashboardEnv } from '../../env.ts'
import { type Form, finish, formOf, refusedForm } from '../../forms.ts'
import type { Services } from '../../services.ts'
import { Card, Empty, Time } from '../../ui/blocks.tsx'
import { Action, Field } from '../../ui/controls.tsx'
import { page } from '../../ui/layout.tsx'
import { Table } from '../../ui/table.tsx'
import { adminFrame } from './frame.ts'

/** A blank site stands for all of the owner's sites. */
const targetOf = ({ did, site }: Form): object => ({ did: did?.trim(), site: site?.trim() || null })

const NewTakedown: FC<{ typed: Form }> = ({ typed }) => (
  <Card title="Take down" about="Visitors are turned away and deploys are refused. Nothing is deleted.">
    <form method="post" class="inline">
      <Field label="Owner's DID" name="did" value={typed.did} placeholder="did:plc:…" required />
      <Field label="Site" name="site" value={typed.site} placeholder="All of their sites" />
      <Field
        label="Reason, shown to the owner"
        name="reason"
        value={typed.reason}
        maxlength={MAX_REASON_LENGTH}
        required
      />
      <button type="submit" class="danger">
        Take down
      </button>
    </form>
  </Card>
)

const ActiveTakedowns: FC<{ takedowns: readonly Takedown[] }> = ({ takedowns }) => (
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

export const takedownsPage = ({ takedowns, sessions }: Pick<Services, 'takedowns' | 'sessions'>): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>()
    .get('/takedowns', async (c) =>
      page(
        c,
        adminFrame('Takedowns'),
        <>
          <NewTakedown typed={refusedForm(c)} />
          <ActiveTakedowns takedowns={await takedowns.list(c.var.actor)} />
        </>,
      ),
    )
    .post('/takedowns', async (c) => {
      const form = await formOf(c)
      const { did, site } = await takedowns.add(c.var.actor, targetOf(form), { reason: form.reason })
      return finish(c, sessions, '/admin/takedowns', `${site ?? did} is taken down.`)
    })
    .post('/takedowns/lift', async (c) => {
      const { did, site } = await takedowns.lift(c.var.actor, targetOf(await formOf(c)))
      return finish(c, sessions, '/admin/takedowns', `The takedown of ${site ?? did} is lifted.`)
    })
