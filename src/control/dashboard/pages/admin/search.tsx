import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import type { Domain } from '../../../../catalog/domains/domains.ts'
import type { SiteSummary } from '../../../../catalog/sites/sites.ts'
import { formatBytes } from '../../../../site/bytes.ts'
import { hostOfDomain, meaningOfHost, normalizeHost } from '../../../../site/host.ts'
import { SOURCES } from '../../../../site/sources.ts'
import { describeRouting } from '../../../../site/summaries.ts'
import type { Addresses } from '../../../addresses.ts'
import { domainStatus } from '../../../services/domain-status.ts'
import { MAX_REASON_LENGTH } from '../../../services/takedowns.ts'
import type { Ctx, DashboardEnv } from '../../env.ts'
import { finish, formOf, referringPage } from '../../forms.ts'
import type { Services } from '../../services.ts'
import { Card, ExternalLink, Time } from '../../ui/blocks.tsx'
import { Action, Confirm, Field, SearchBox } from '../../ui/controls.tsx'
import { plural } from '../../ui/format.ts'
import { page } from '../../ui/layout.tsx'
import { DomainBadge, SiteBadge } from '../../ui/status.tsx'
import { Table } from '../../ui/table.tsx'
import { adminFrame } from './frame.ts'

type Deps = Pick<Services, 'overview' | 'domains' | 'addresses' | 'sessions'>

const MAX_RESULTS = 50
/** Domains not checked in this time come first in the next round. */
const CHECK_ALL_MS = 20_000

const MoreResults: FC<{ shown: number }> = ({ shown }) =>
  shown < MAX_RESULTS ? null : <footer>The latest {MAX_RESULTS} are listed. Search to find others.</footer>

const TakeDown: FC<{ site: SiteSummary }> = ({ site: { did, name, takedown } }) =>
  takedown !== null ? null : (
    <Confirm
      to="/admin/takedowns"
      values={{ did, site: name }}
      label="Take down"
      question={`Take ${name} down?`}
      danger
    >
      <Field
        label="Reason"
        name="reason"
        hint="Its owner sees this."
        maxlength={MAX_REASON_LENGTH}
        required
        autofocus
      />
    </Confirm>
  )

const Sites: FC<{ sites: readonly SiteSummary[]; addresses: Addresses }> = ({ sites, addresses }) => (
  <Card title="Sites">
    <Table
      rows={sites}
      empty={<p class="soft">No site matches.</p>}
      columns={[
        [
          'Site',
          (site) => (
            <>
              <ExternalLink url={addresses.site(site)}>{site.name}</ExternalLink>
              <small>{site.did}</small>
            </>
          ),
        ],
        ['State', (site) => <SiteBadge site={site} />],
        ['Source', ({ source }) => SOURCES[source].text.label],
        ['Changed', ({ updatedAt }) => <Time at={updatedAt} />],
        ['Size', ({ bytes }) => formatBytes(bytes), 'number'],
        ['Actions', (site) => <TakeDown site={site} />, 'actions'],
      ]}
    />
    <MoreResults shown={sites.length} />
  </Card>
)

const DomainActions: FC<{ claim: Domain; domain: string }> = ({ claim: { did, dnsId }, domain }) => (
  <>
    {dnsId !== null && (
      <Action to="/admin/domains/check" values={{ did, domain }}>
        Check DNS
      </Action>
    )}
    <Confirm to="/admin/domains/free" values={{ domain }} label="Free" question={`Free ${domain}?`} danger>
      <p>Every owner's claim to it ends, and anyone may claim it again.</p>
    </Confirm>
  </>
)

const Domains: FC<{ domains: readonly Domain[]; baseHost: string }> = ({ domains, baseHost }) => (
  <Card title="Domains" action={<Action to="/admin/domains/check-all">Check all DNS now</Action>}>
    <Table
      rows={domains}
      empty={<p class="soft">No domain matches.</p>}
      columns={[
        [
          'Domain',
          ({ name, did }) => (
            <>
              <strong>{hostOfDomain(name, baseHost)}</strong>
              <small>{did}</small>
            </>
          ),
        ],
        ['State', (domain) => <DomainBadge domain={{ ...domain, status: domainStatus(domain) }} />],
        ['Site', ({ site }) => site ?? '–'],
        ['Checked', ({ checkedAt }) => (checkedAt ? <Time at={checkedAt} /> : '–')],
        ['Actions', (claim) => <DomainActions claim={claim} domain={hostOfDomain(claim.name, baseHost)} />, 'actions'],
      ]}
    />
    <MoreResults shown={domains.length} />
  </Card>
)

/** Turns a URL from an abuse report into a search term. The URL may be a deploy's, or name the owner by handle. */
function searchTermOf(text: string, baseHost: string): string {
  const url = URL.parse(/^https?:/i.test(text) ? text : `http://${text}`)
  if (!url) return text
  const host = meaningOfHost(normalizeHost(url.host), baseHost)
  if (host.kind === 'domain') return hostOfDomain(host.name, baseHost)
  if (host.kind !== 'paths') return /^https?:/i.test(text) ? url.hostname : text
  const [, owner = '', site = ''] = url.pathname.replace(/%3a/gi, ':').split(/[/@]/)
  return `${owner.startsWith('did:') ? owner : ''}/${site}`
}

async function show(c: Ctx, { overview, addresses }: Deps): Promise<Response> {
  const text = c.req.query('q')?.trim() ?? ''
  const wanted = searchTermOf(text, addresses.baseHost)
  const [sites, domains] = await Promise.all([
    overview.sites(wanted, MAX_RESULTS),
    overview.domains(wanted, MAX_RESULTS),
  ])
  return page(
    c,
    adminFrame('Sites and domains'),
    <>
      <SearchBox label="Site, domain, DID or URL" value={text} />
      <Sites sites={sites} addresses={addresses} />
      <Domains domains={domains} baseHost={addresses.baseHost} />
    </>,
  )
}

export function searchPage(deps: Deps): Hono<DashboardEnv> {
  const { domains, sessions } = deps
  const back = (c: Ctx): string => referringPage(c) ?? '/admin/search'
  return new Hono<DashboardEnv>()
    .get('/search', (c) => show(c, deps))
    .post('/domains/check', async (c) => {
      const { did = '', domain = '' } = await formOf(c)
      const { check } = await domains.verify({ ...c.var.actor, did }, domain)
      const faults = [check.error, check.warning].filter(Boolean).join('. ')
      const notice = faults ? ({ tone: 'bad', text: faults } as const) : `The DNS of ${domain} is in order.`
      return finish(c, sessions, back(c), notice)
    })
    .post('/domains/check-all', async (c) => {
      const { checked, verified, unverified, unanswered, routing } = await domains.verifyAll(
        c.req.raw.signal,
        CHECK_ALL_MS,
      )
      const counts = `${verified} verified, ${unverified} not verified, ${unanswered} unanswered`
      return finish(
        c,
        sessions,
        back(c),
        `Checked ${plural(checked, 'domain')}: ${counts}. ${describeRouting(routing)}`,
      )
    })
    .post('/domains/free', async (c) => {
      const { domain } = await domains.free(c.var.actor, (await formOf(c)).domain ?? '')
      return finish(c, sessions, back(c), `${domain} is free.`)
    })
}
