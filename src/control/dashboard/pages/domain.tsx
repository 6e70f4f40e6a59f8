import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import type { DomainCheck, DomainView } from '../../services/domains.ts'
import type { Ctx, DashboardEnv } from '../env.ts'
import { finish, formOf } from '../forms.ts'
import type { Services } from '../services.ts'
import { Callout, Card, DescriptionList, ExternalLink, Time } from '../ui/blocks.tsx'
import { Action, Confirm, Copyable, SitePicker } from '../ui/controls.tsx'
import { page } from '../ui/layout.tsx'
import { DomainBadge } from '../ui/status.tsx'
import { Table } from '../ui/table.tsx'
import { askBeforeMoving, MoveQuestion } from './domain-move.tsx'

type Deps = Pick<Services, 'sites' | 'domains' | 'sessions'>
type Checked = DomainView & { readonly check?: DomainCheck }

const Records: FC<{ view: DomainView; dns: NonNullable<DomainView['dns']> }> = ({ view, dns }) => {
  const proof = { type: 'TXT', name: dns.txtName, value: dns.txtValue, why: 'Proves it is yours' }
  const route = { type: 'CNAME', name: view.domain, value: dns.cnameTarget, why: 'Brings visitors here' }
  return (
    <Card
      title="DNS records"
      about="Create these at your DNS provider. For a bare domain, use an ALIAS or a flattened CNAME."
      action={
        <Action to={`/domains/${view.domain}`} style={view.status === 'active' ? undefined : 'primary'}>
          Check now
        </Action>
      }
    >
      <Table
        rows={view.needsProof ? [proof, route] : [route]}
        columns={[
          [
            'Type',
            ({ type, why }) => (
              <>
                {type}
                <small>{why}</small>
              </>
            ),
            'tight',
          ],
          ['Name', ({ type, name }) => <Copyable text={name} what={`the ${type} name`} />],
          ['Value', ({ type, value }) => <Copyable text={value} what={`the ${type} value`} />],
        ]}
      />
      {view.checkedAt && (
        <footer>
          Last checked <Time at={view.checkedAt} />. Checks also run by themselves, so keep the records in place.
        </footer>
      )}
    </Card>
  )
}

const nothingFound = (check: DomainCheck, type: string): string =>
  check.unanswered?.includes(type) ? 'No answer from DNS' : 'None'

const DnsResults: FC<{ view: DomainView; check: DomainCheck }> = ({ view, check }) => (
  <Card title="What DNS says now">
    <div class="fields">
      {view.needsProof && (
        <Callout tone={!check.error ? 'good' : check.unanswered?.includes('TXT') ? 'warn' : 'bad'} live>
          {check.error ?? 'The TXT record proves that this domain is yours.'}
        </Callout>
      )}
      <Callout tone={check.warning ? 'warn' : 'good'}>{check.warning ?? 'The domain leads to this server.'}</Callout>
      <DescriptionList
        items={[
          [
            'TXT',
            check.txtFound.length > 0
              ? check.txtFound.map((text) => <code class="line">{text}</code>)
              : nothingFound(check, 'TXT'),
          ],
          ['CNAME', check.cnameFound ? <code>{check.cnameFound}</code> : nothingFound(check, 'CNAME')],
        ]}
      />
    </div>
  </Card>
)

async function show(c: Ctx, deps: Deps, view: Checked): Promise<Response> {
  const { domain, dns, check, checkError, checkWarning } = view
  const sites = (await deps.sites.list(c.var.actor)).map(({ name }) => name)
  const release = (
    <Confirm to={`/domains/${domain}/release`} label="Release" question={`Release ${domain}?`} danger>
      <p>It stops leading to your site, and someone else may claim it.</p>
    </Confirm>
  )
  const lead = view.verified ? <ExternalLink url={view.url} /> : 'Not served until its TXT record is found.'
  return page(
    c,
    { section: 'Domains', title: domain, badge: <DomainBadge domain={view} />, lead, actions: release },
    <>
      <MoveQuestion c={c} view={view} sites={sites} />
      {check && dns && <DnsResults view={view} check={check} />}
      {!check && view.needsProof && checkError && (
        <Callout tone="warn" title="The last check failed">
          {checkError}
        </Callout>
      )}
      {!check && checkWarning && <Callout tone="warn">{checkWarning}</Callout>}
      {dns && <Records view={view} dns={dns} />}
      <Card title="Site" about="What visitors to this domain see.">
        <form method="post" action={`/domains/${domain}/site`} class="inline">
          <SitePicker label="Serve" none="Nothing" names={sites} chosen={view.site} />
          <button type="submit">Save</button>
        </form>
      </Card>
    </>,
  )
}

export function domainPage(deps: Deps): Hono<DashboardEnv> {
  const { domains, sessions } = deps
  return new Hono<DashboardEnv>()
    .get('/domains/:domain', async (c) => show(c, deps, await domains.get(c.var.actor, c.req.param('domain'))))
    .post('/domains/:domain', async (c) => show(c, deps, await domains.verify(c.var.actor, c.req.param('domain'))))
    .post('/domains/:domain/site', async (c) => {
      const claim = await domains.get(c.var.actor, c.req.param('domain'))
      const form = await formOf(c)
      const question = askBeforeMoving(claim, form)
      if (question) return c.redirect(question, 303)
      const { domain, site } = await domains.claim(c.var.actor, claim.domain, { site: form.site || null })
      return finish(c, sessions, `/domains/${domain}`, `${domain} now serves ${site ?? 'nothing'}.`)
    })
    .post('/domains/:domain/release', async (c) => {
      const { domain } = await domains.release(c.var.actor, c.req.param('domain'))
      return finish(c, sessions, '/domains', `Released ${domain}.`)
    })
}
