import { Hono } from 'hono'
import type { FC } from 'hono/jsx'
import pLimit, { type LimitFunction } from 'p-limit'
import { explain } from '../../../../site/explain.ts'
import { Refusal } from '../../../../site/refusal.ts'
import { compileSite } from '../../../../site/site.ts'
import type { Decision, Visit } from '../../../../site/visit.ts'
import type { Ctx, DashboardEnv } from '../../env.ts'
import type { Form } from '../../forms.ts'
import type { Services } from '../../services.ts'
import type { SiteState } from '../../site-state.ts'
import { Badge, Callout, Card, DescriptionList } from '../../ui/blocks.tsx'
import { Field } from '../../ui/controls.tsx'
import { escapeControls } from '../../ui/format.ts'
import { page } from '../../ui/layout.tsx'
import { NothingLive, siteFrame } from './frame.tsx'

/** Also recognises the site's own address when it is typed without a scheme. */
function urlOf(site: SiteState, text: string): URL | null {
  if (/^https?:/i.test(text)) return URL.parse(text)
  const { protocol, host } = new URL(site.url)
  const [first = ''] = text.toLowerCase().split(/[/?]/)
  const isAddress = first === host || (first.includes('.') && site.domains.includes(first))
  return URL.parse(isAddress ? `${protocol}//${text}` : site.url + text.replace(/^\//, ''))
}

/** A path is taken from the site's root. Undefined if `url` is neither a path nor a web address. */
function visitOf(site: SiteState, { url: typed = '', language, cookie, roles = '' }: Form): Visit | undefined {
  const url = urlOf(site, typed.trim())
  if (!url) return undefined
  const root = new URL(site.url).pathname
  const prefix = url.pathname.startsWith(root) ? root.slice(0, -1) : ''
  const headers: Form = { 'accept-language': language, cookie }
  return {
    method: 'GET',
    scheme: url.protocol === 'http:' ? 'http' : 'https',
    host: url.hostname,
    target: url.pathname.slice(prefix.length) + url.search,
    prefix,
    roles: roles.split(/[\s,]+/).filter(Boolean),
    header: (name) => headers[name] || undefined,
  }
}

function outcomeOf(decision: Decision): string {
  if (decision.kind === 'file') return `Serves ${decision.path}`
  if (decision.kind === 'proxy') return `Passes the request to ${decision.url}`
  return decision.kind === 'redirect' ? `Redirects to ${decision.headers.location}` : 'Shows a built-in page'
}

const Answer: FC<{ decision: Decision; steps: readonly string[] }> = ({ decision, steps }) => (
  <div class="pair">
    <Card
      title={escapeControls(outcomeOf(decision))}
      action={
        decision.kind !== 'proxy' && (
          <Badge tone={decision.status < 300 ? 'good' : decision.status < 400 ? 'info' : 'bad'}>
            {decision.status}
          </Badge>
        )
      }
    >
      <ol class="steps">
        {steps.map((step) => (
          <li>{escapeControls(step)}</li>
        ))}
      </ol>
    </Card>
    <Card title="Response headers">
      <DescriptionList
        items={Object.entries(decision.headers).map(([name, value]) => [name, <code>{String(value)}</code>])}
      />
    </Card>
  </div>
)

const Question: FC<{ asked: Form }> = ({ asked }) => (
  <Card title="Explain a URL" about="Which rule and which file would answer, and why. Nothing is fetched.">
    <form class="fields">
      <div class="inline">
        <Field label="Path or URL" name="url" value={asked.url} placeholder="/blog/hello?ref=home" required />
        <button type="submit" class="primary">
          Explain
        </button>
      </div>
      <details open={Boolean(asked.language || asked.cookie || asked.roles)}>
        <summary>About the visitor</summary>
        <div class="inline">
          <Field label="Language" name="language" value={asked.language} placeholder="de" />
          <Field label="Cookies" name="cookie" value={asked.cookie} placeholder="beta=1" />
          <Field label="Roles" name="roles" value={asked.roles} placeholder="editor" />
        </div>
      </details>
    </form>
  </Card>
)

const MAX_WAITING = 50

async function show(c: Ctx, { catalog }: Pick<Services, 'catalog'>, queue: LimitFunction): Promise<Response> {
  const { site } = c.var
  const frame = siteFrame(site, 'Explain')
  if (!site.liveDeploy) return page(c, frame, <NothingLive site={site} />)
  const asked = c.req.query()
  const visit = asked.url ? visitOf(site, asked) : undefined
  const { liveDeploy } = site
  if (queue.pendingCount >= MAX_WAITING) throw new Refusal('RateLimitExceeded', 'Too many requests are being explained')
  const answer =
    visit &&
    (await queue(async () => {
      const manifest = await catalog.serving.manifest(liveDeploy)
      return manifest && explain(await compileSite(manifest), visit)
    }))
  return page(
    c,
    frame,
    <>
      <Question asked={asked} />
      {asked.url && !visit && <Callout tone="bad">That is neither a path nor a URL.</Callout>}
      {answer && <Answer {...answer} />}
    </>,
  )
}

export function explainPage(deps: Pick<Services, 'catalog'>): Hono<DashboardEnv> {
  // One at a time, as each holds a whole deploy in memory.
  const queue = pLimit(1)
  return new Hono<DashboardEnv>().get('/explain', (c) => show(c, deps, queue))
}
