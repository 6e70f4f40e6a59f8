import type { FC } from 'hono/jsx'
import type { DomainView } from '../../services/domains.ts'
import type { Ctx } from '../env.ts'
import type { Form } from '../forms.ts'
import { Callout } from '../ui/blocks.tsx'
import { Action } from '../ui/controls.tsx'

/** The URL of a confirmation page, if the form would move a domain from a site that its `from` field does not name. */
export function askBeforeMoving(claim: DomainView | undefined, { site, from, proof }: Form): string | undefined {
  if (!claim?.site || !site || claim.site === site || claim.site === from) return undefined
  return `/domains/${claim.domain}?${new URLSearchParams({ move: site, ...(proof && { proof }) })}`
}

export const MoveQuestion: FC<{ c: Ctx; view: DomainView; sites: readonly string[] }> = ({ c, view, sites }) => {
  const { domain, site: from } = view
  const { move: site, proof } = c.req.query()
  if (!from || !site || site === from || !sites.includes(site)) return null
  const choices = (
    <div class="row end">
      <a class="button" href={`/domains/${domain}`}>
        Cancel
      </a>
      <Action to="/domains" values={{ domain, site, from, ...(proof && { proof }) }} style="primary">
        Move it
      </Action>
    </div>
  )
  return (
    <Callout tone="warn" title={`Move ${domain} to ${site}?`} action={choices} live>
      It belongs to {from} now. Its visitors would get {site} at once.
    </Callout>
  )
}
