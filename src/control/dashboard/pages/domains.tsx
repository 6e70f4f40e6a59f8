import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import type { DomainView } from '../../services/domains.ts'
import type { Ctx, DashboardEnv } from '../env.ts'
import { finish, formOf, refusedForm } from '../forms.ts'
import type { Services } from '../services.ts'
import { sitePage } from '../site-state.ts'
import { Card, Empty } from '../ui/blocks.tsx'
import { Checkbox, Field, SitePicker } from '../ui/controls.tsx'
import { page } from '../ui/layout.tsx'
import { DomainBadge } from '../ui/status.tsx'
import { Table } from '../ui/table.tsx'
import { askBeforeMoving } from './domain-move.tsx'

type Deps = Pick<Services, 'sites' | 'domains' | 'addresses' | 'sessions'>

const AddDomain: FC<{ c: Ctx; baseHost: string; sites: readonly string[] }> = ({ c, baseHost, sites }) => {
  const typed = refusedForm(c)
  return (
    <Card title="Add a domain" about={`A name of your own, or one word for a free subdomain of ${baseHost}.`}>
      <form method="post" action="/domains" class="fields">
        <div class="inline">
          <Field label="Domain" name="domain" value={typed.domain} placeholder="www.example.com" required />
          <SitePicker label="Site" none="None yet" names={sites} chosen={typed.site ?? c.req.query('site')} />
          <button type="submit" class="primary">
            Add domain
          </button>
        </div>
        {c.var.actor.kind === 'admin' && (
          <Checkbox
            name="proof"
            label="Verify it through DNS first"
            hint="Without this, a domain of the operator's is served at once."
            checked={typed.proof !== undefined}
          />
        )}
      </form>
    </Card>
  )
}

const DomainTable: FC<{ domains: readonly DomainView[] }> = ({ domains }) => (
  <Table
    rows={domains}
    empty={
      <Empty icon="globe" title="No domains yet">
        Add one above to give a site a short address.
      </Empty>
    }
    columns={[
      ['Domain', ({ domain }) => <a href={`/domains/${domain}`}>{domain}</a>],
      ['State', (domain) => <DomainBadge domain={domain} />],
      ['Site', ({ site }) => (site ? <a href={sitePage(site)}>{site}</a> : <span class="soft">None</span>)],
      ['Kind', ({ kind }) => (kind === 'custom' ? 'Custom domain' : 'Subdomain')],
    ]}
  />
)

export const domainsPage = ({ sites, domains, addresses, sessions }: Deps): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>()
    .get('/domains', async (c) => {
      const { actor } = c.var
      const [claimed, owned] = await Promise.all([domains.list(actor.did), sites.list(actor)])
      return page(
        c,
        { section: 'Domains', title: 'Domains', lead: 'The names that lead to your sites.' },
        <>
          <AddDomain c={c} baseHost={addresses.baseHost} sites={owned.map(({ name }) => name)} />
          <Card title="Your domains">
            <DomainTable domains={claimed} />
          </Card>
        </>,
      )
    })
    .post('/domains', async (c) => {
      const form = await formOf(c)
      const { domain: typed = '', site, proof } = form
      const question = askBeforeMoving(await domains.find(c.var.actor, typed), form)
      if (question) return c.redirect(question, 303)
      // If the owner already has the domain, only the fields that were filled in change.
      const options = { site: site || undefined, proof: proof === undefined ? undefined : true }
      const { domain, status, movedFrom } = await domains.claim(c.var.actor, typed, options)
      const added = status === 'active' ? `${domain} is yours.` : `Added ${domain}. Now create its DNS records.`
      const text = movedFrom ? `Moved ${domain} from ${movedFrom} to ${site}.` : added
      return finish(c, sessions, `/domains/${domain}`, text)
    })
