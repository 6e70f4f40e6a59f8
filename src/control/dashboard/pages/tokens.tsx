import { Hono } from 'hono'
import type { Child, FC } from 'hono/jsx'
import type { Token } from '../../../catalog/accounts/tokens.ts'
import { SOURCES } from '../../../site/sources.ts'
import { MAX_TOKEN_NAME_LENGTH, type NewToken } from '../../services/tokens.ts'
import type { Ctx, DashboardEnv } from '../env.ts'
import { finish, formOf, referringPage, refusedForm } from '../forms.ts'
import type { Services } from '../services.ts'
import type { SiteState } from '../site-state.ts'
import { Callout, Card, Empty, Time } from '../ui/blocks.tsx'
import { Confirm, Copyable, Field, SitePicker } from '../ui/controls.tsx'
import { page } from '../ui/layout.tsx'
import { Table } from '../ui/table.tsx'
import { siteFrame } from './site/frame.tsx'

type Deps = Pick<Services, 'sites' | 'tokens' | 'instance' | 'sessions'>

const ABOUT = 'A token lets the command line or CI deploy for you.'
const OWNER_ABOUT = `${ABOUT} What it uploads is kept on this server, and not on your PDS.`

const ScriptInstructions: FC<{ site: SiteState }> = ({ site }) => {
  const { script } = SOURCES[site.source].text
  return script ? (
    <Card title="Deploy from a script" about={script.about}>
      <Copyable text={script.command(site.did, site.name)} what="the command" />
    </Card>
  ) : null
}

/** `server` is absent if the token can't deploy its site. The deploy command is then left out. */
const Secret: FC<{ created: NewToken; server?: string }> = ({ created, server }) => (
  <Callout tone="good" title={`Copy the token "${created.name}" now. It is not shown again.`} live>
    <Copyable text={created.secret} what="the token" />
    {server && (
      <>
        <p>Set it as FENLIGHT_TOKEN, and deploy with:</p>
        <Copyable
          text={`fenlight deploy --server ${server} --site ${created.site ?? 'NAME'} --path dist`}
          what="the command"
        />
      </>
    )}
  </Callout>
)

const TokenTable: FC<{ tokens: readonly Token[] }> = ({ tokens }) => (
  <Table
    rows={tokens}
    empty={
      <Empty icon="key" title="No tokens yet">
        Create one above to deploy from a script.
      </Empty>
    }
    columns={[
      ['Name', ({ name }) => <strong>{name}</strong>],
      ['Site', ({ site }) => site ?? 'All sites'],
      ['Created', ({ createdAt }) => <Time at={createdAt} />],
      ['Last used', ({ usedAt }) => (usedAt ? <Time at={usedAt} /> : 'Never')],
      [
        'Actions',
        ({ id, name }) => (
          <Confirm to="/tokens/revoke" values={{ id }} label="Revoke" question={`Revoke ${name}?`} danger>
            <p>Whatever uses it stops working at once.</p>
          </Confirm>
        ),
        'actions',
      ],
    ]}
  />
)

/** With `site`, lists only the tokens that can access it, and limits a new token to it. */
async function content(c: Ctx, deps: Deps, created?: NewToken, site?: SiteState): Promise<Child> {
  const { actor } = c.var
  const tokens = (await deps.tokens.list(actor)).filter((token) => !site || (token.site ?? site.name) === site.name)
  const sites = await deps.sites.list(actor)
  const cannotDeploy = sites.some(({ name, source }) => name === created?.site && SOURCES[source].isSynced)
  const tokenNote = site && SOURCES[site.source].text.tokenNote
  const typed = refusedForm(c)
  return (
    <>
      {created && <Secret created={created} server={cannotDeploy ? undefined : deps.instance.url.origin} />}
      {site && <ScriptInstructions site={site} />}
      <Card
        title={site ? 'Create a token for this site' : 'Create a token'}
        about={tokenNote ?? (actor.kind === 'owner' ? OWNER_ABOUT : ABOUT)}
      >
        <form method="post" class="inline">
          <Field
            label="Token name"
            name="name"
            value={typed.name}
            placeholder="ci"
            maxlength={MAX_TOKEN_NAME_LENGTH}
            required
          />
          {!site && (
            <SitePicker label="For" none="All sites" names={sites.map(({ name }) => name)} chosen={typed.site} />
          )}
          <button type="submit" class="primary">
            Create token
          </button>
        </form>
      </Card>
      <Card title={site ? 'Tokens that reach this site' : 'Your tokens'}>
        <TokenTable tokens={tokens} />
      </Card>
    </>
  )
}

async function create(c: Ctx, { tokens }: Deps, onlySite?: string): Promise<NewToken> {
  const { name, site } = await formOf(c)
  return tokens.create(c.var.actor, { name: name?.trim(), site: onlySite ?? (site || null) })
}

export function tokensPage(deps: Deps): Hono<DashboardEnv> {
  const frame = { section: 'Tokens', title: 'Tokens', lead: 'Keys for scripts, each of which can be revoked.' } as const
  return new Hono<DashboardEnv>()
    .get('/tokens', async (c) => page(c, frame, await content(c, deps)))
    .post('/tokens', async (c) => page(c, frame, await content(c, deps, await create(c, deps))))
    .post('/tokens/revoke', async (c) => {
      await deps.tokens.revoke(c.var.actor, (await formOf(c)).id ?? '')
      return finish(c, deps.sessions, referringPage(c) ?? '/tokens', 'The token is revoked.')
    })
}

export const siteTokensPage = (deps: Deps): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>().on(['GET', 'POST'], '/tokens', async (c) => {
    const { site } = c.var
    const created = c.req.method === 'POST' ? await create(c, deps, site.name) : undefined
    return page(c, siteFrame(site, 'Tokens'), await content(c, deps, created, site))
  })
