import { Hono } from 'hono'
import { z } from 'zod'
import type { Catalog } from '../../catalog/catalog.ts'
import type { Domain } from '../../catalog/domains.ts'
import { hostOfDomain } from '../../site/host.ts'
import { parseDomainName } from '../../site/names.ts'
import { instanceDid } from '../../site/site-id.ts'
import { requireWholeAccount, siteOf } from '../actor.ts'
import type { Addresses } from '../addresses.ts'
import type { SignedIn } from '../env.ts'
import { jsonBody } from '../input.ts'

const claim = z.strictObject({ site: z.string().nullish() })

export function domainRoutes(
  { domains, sites }: Pick<Catalog, 'domains' | 'sites'>,
  addresses: Addresses,
): Hono<SignedIn> {
  const { baseHost } = addresses
  const view = ({ name, site, verified }: Domain): object => ({ domain: hostOfDomain(name, baseHost), site, verified })
  return new Hono<SignedIn>()
    .get('/domains', async (c) => {
      requireWholeAccount(c.var.actor)
      return c.json({ domains: (await domains.list(c.var.actor.did)).map(view) })
    })
    .put('/domains/:domain{.+}', async (c) => {
      const { actor } = c.var
      requireWholeAccount(actor)
      const name = parseDomainName(c.req.param('domain'), baseHost)
      const { site } = await jsonBody(c, claim)
      if (site) await sites.get(siteOf(actor, site))
      const vouched = actor.did === instanceDid(baseHost)
      return c.json(view(await domains.claim({ did: actor.did, name, site, vouched }, actor.name)))
    })
    .delete('/domains/:domain{.+}', async (c) => {
      const { actor } = c.var
      requireWholeAccount(actor)
      const name = parseDomainName(c.req.param('domain'), baseHost)
      await domains.release({ did: actor.did, name }, actor.name)
      return c.json({ domain: hostOfDomain(name, baseHost), deleted: true })
    })
}
