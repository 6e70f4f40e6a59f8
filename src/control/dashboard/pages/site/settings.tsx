import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import { Refusal } from '../../../../site/refusal.ts'
import { SOURCES } from '../../../../site/sources.ts'
import type { Ctx, DashboardEnv } from '../../env.ts'
import { finish, formOf, refusedForm } from '../../forms.ts'
import type { Services } from '../../services.ts'
import type { SiteState } from '../../site-state.ts'
import { Callout, Card } from '../../ui/blocks.tsx'
import { Confirm, Copyable, Field } from '../../ui/controls.tsx'
import { page } from '../../ui/layout.tsx'
import { SiteAlerts, siteFrame } from './frame.tsx'
import { formOfSettings, SettingsForm, settingsOfForm } from './settings-form.tsx'

type Deps = Pick<Services, 'sites' | 'editor' | 'sessions'>

const RoleSecret: FC<{ site: SiteState }> = ({ site: { path, hasRoleSecret } }) => (
  <Card
    title="Role secret"
    about={`Role rules in _redirects check visitors' nf_jwt cookies with it. ${hasRoleSecret ? 'One is' : 'None is'} set.`}
    action={
      <div class="row">
        <Confirm to={`${path}/settings/role-secret`} label="Make a secret" question="Make a new role secret?">
          <p>Cookies that were signed with an earlier one stop working.</p>
        </Confirm>
        {hasRoleSecret && (
          <Confirm to={`${path}/settings/role-secret/remove`} label="Remove" question="Remove the role secret?" danger>
            <p>No visitor will have a role.</p>
          </Confirm>
        )}
      </div>
    }
  />
)

const DeleteSite: FC<{ site: SiteState }> = ({ site }) => {
  const loss = SOURCES[site.source].text.deleteWarning
  return (
    <Card
      title="Delete this site"
      about={loss}
      tone="bad"
      action={
        <Confirm to={`${site.path}/delete`} label="Delete site" question={`Delete ${site.name}?`} danger>
          <p>{loss} This can't be undone.</p>
          <Field label="Type the site's name to confirm" name="confirm" required autofocus />
        </Confirm>
      }
    />
  )
}

async function show(c: Ctx, { sites }: Deps, secret?: string): Promise<Response> {
  const { site, actor } = c.var
  const live = await sites.liveDeploy(actor, site.name)
  const refused = refusedForm(c)
  return page(
    c,
    siteFrame(site, 'Settings'),
    <>
      {secret ? (
        <Callout tone="good" title="Sign your visitors' cookies with this secret (HS256). It is not shown again." live>
          <Copyable text={secret} what="the secret" />
        </Callout>
      ) : (
        <SiteAlerts site={site} />
      )}
      {live && (
        <>
          <Card title="How it is served" about={SOURCES[site.source].text.settingsHint}>
            <SettingsForm
              action={`${site.path}/settings`}
              form={'spaMode' in refused ? refused : formOfSettings(live.settings)}
            />
          </Card>
          <RoleSecret site={secret ? { ...site, hasRoleSecret: true } : site} />
        </>
      )}
      <DeleteSite site={site} />
    </>,
  )
}

export function settingsPage(deps: Deps): Hono<DashboardEnv> {
  const { sites, editor, sessions } = deps
  return new Hono<DashboardEnv>()
    .on('GET', ['/settings', '/settings/role-secret'], (c) => show(c, deps))
    .post('/settings', async (c) => {
      const { site, actor } = c.var
      await editor.changeSettings(site, settingsOfForm(await formOf(c)), actor)
      return finish(c, sessions, `${site.path}/settings`, 'The settings are saved.')
    })
    .post('/settings/role-secret', async (c) => {
      const secret = await sites.setRoleSecret(c.var.actor, c.var.site.name)
      return show(c, deps, secret)
    })
    .post('/settings/role-secret/remove', async (c) => {
      await sites.removeRoleSecret(c.var.actor, c.var.site.name)
      return finish(c, sessions, `${c.var.site.path}/settings`, 'The role secret is removed.')
    })
    .post('/delete', async (c) => {
      const { site, actor } = c.var
      if ((await formOf(c)).confirm?.trim() !== site.name) {
        throw new Refusal('InvalidRequest', `Nothing was deleted. Type ${site.name} to confirm.`)
      }
      await editor.remove(site, actor)
      return finish(c, sessions, '/', `Deleted ${site.name}.`)
    })
}
