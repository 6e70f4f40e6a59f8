import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import type { Session } from '../../../catalog/accounts/sessions.ts'
import { formatBytes } from '../../../site/bytes.ts'
import type { Ctx, DashboardEnv } from '../env.ts'
import { finish, formOf } from '../forms.ts'
import type { Services } from '../services.ts'
import { AuditTable } from '../ui/audit-table.tsx'
import { Badge, Card, DescriptionList, Time } from '../ui/blocks.tsx'
import { Action, Copyable } from '../ui/controls.tsx'
import { page } from '../ui/layout.tsx'
import { Table } from '../ui/table.tsx'

type Deps = Pick<Services, 'catalog' | 'sessions' | 'cookies' | 'owners'>

const KINDS = { owner: 'AT Protocol account', operator: 'Operator account', 'admin-token': 'Admin token' }
// The order matters: a browser's User-Agent may also name the browsers after it in this list.
const BROWSERS = { Edg: 'Edge', Firefox: 'Firefox', Chrome: 'Chrome', Safari: 'Safari' }
const SYSTEMS = { Android: 'Android', iPhone: 'iOS', Mac: 'macOS', Windows: 'Windows', Linux: 'Linux' }

function nameOfBrowser(agent: string): string {
  const named = (names: Record<string, string>): string | undefined =>
    Object.entries(names).find(([mark]) => agent.includes(mark))?.[1]
  return [named(BROWSERS) ?? 'A browser', named(SYSTEMS)].filter(Boolean).join(' on ')
}

const SessionsCard: FC<{ all: readonly Session[]; own: string }> = ({ all, own }) => (
  <Card
    title="Sessions"
    about="The browsers that are signed in as you."
    action={all.length > 1 && <Action to="/account/end-sessions">End all others</Action>}
  >
    <Table
      rows={all}
      columns={[
        ['Browser', ({ browser }) => nameOfBrowser(browser)],
        ['Signed in', ({ createdAt }) => <Time at={createdAt} />],
        ['Last seen', ({ seenAt }) => <Time at={seenAt} />],
        [
          'Actions',
          ({ id }) =>
            id === own ? (
              <Badge tone="good">This one</Badge>
            ) : (
              <Action to="/account/end-sessions" values={{ id }}>
                End
              </Action>
            ),
          'actions',
        ],
      ]}
    />
  </Card>
)

async function show(c: Ctx, { catalog, sessions }: Deps): Promise<Response> {
  const { actor, session } = c.var
  const { did } = actor
  const [{ bytes, quota }, all, entries] = await Promise.all([
    catalog.blobs.usage(did),
    sessions.list(session),
    catalog.audit.list({ did, limit: 15 }),
  ])
  const actions = <Action to="/account/sign-out">Sign out</Action>
  return page(
    c,
    { section: 'Account', title: session.handle ?? session.subject, lead: KINDS[session.kind], actions },
    <>
      <Card title="Account">
        <DescriptionList
          items={[
            ['Sites belong to', <Copyable text={did} what="the DID" />],
            ['Storage', `${formatBytes(bytes)}${quota === null ? ', with no limit' : ` of ${formatBytes(quota)}`}`],
          ]}
        />
      </Card>
      <SessionsCard all={all} own={session.id} />
      <Card title="Recent activity">
        <AuditTable entries={entries} />
      </Card>
    </>,
  )
}

export function accountPage(deps: Deps): Hono<DashboardEnv> {
  const { sessions, cookies, owners } = deps
  return new Hono<DashboardEnv>()
    .get('/account', (c) => show(c, deps))
    .post('/account/end-sessions', async (c) => {
      const { session } = c.var
      const { id } = await formOf(c)
      const others = (await sessions.list(session)).map((each) => each.id).filter((each) => each !== session.id)
      await sessions.end(session, id === undefined ? others : [id])
      return finish(c, sessions, '/account', id === undefined ? 'The other sessions have ended.' : 'It has ended.')
    })
    .post('/account/sign-out', async (c) => {
      const { session } = c.var
      await sessions.end(session, [session.id])
      cookies.clear(c, 'session')
      const wasLast = session.kind === 'owner' && (await sessions.list(session)).length === 0
      if (wasLast) await (await owners()).revoke(session.subject)
      return c.redirect('/sign-in', 303)
    })
}
