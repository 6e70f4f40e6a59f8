import { Hono } from 'hono'
import { z } from 'zod'
import { requireAdmin, requireWholeAccount } from '../actor.ts'
import type { SignedIn } from '../env.ts'
import { jsonBody } from '../input.ts'
import type { DomainService } from '../services/domains.ts'

const claim = z.strictObject({ site: z.string().nullish(), proof: z.boolean().optional() })

/** `:domain` may contain slashes, so that a pasted URL gets a helpful error instead of a 404. */
export const domainRoutes = (domains: DomainService): Hono<SignedIn> =>
  new Hono<SignedIn>()
    .get('/domains', async (c) => {
      requireWholeAccount(c.var.actor)
      return c.json({ domains: await domains.list(c.var.actor.did) })
    })
    .get('/domains/:domain{.+}', async (c) => c.json(await domains.get(c.var.actor, c.req.param('domain'))))
    .put('/domains/:domain{.+}', async (c) =>
      c.json(await domains.claim(c.var.actor, c.req.param('domain'), await jsonBody(c, claim))),
    )
    .post('/domains/:domain/verify', async (c) => c.json(await domains.verify(c.var.actor, c.req.param('domain'))))
    .delete('/domains/:domain{.+}', async (c) => {
      const { domain } = await domains.release(c.var.actor, c.req.param('domain'))
      return c.json({ domain, deleted: true })
    })
    .delete('/admin/domains/:domain{.+}', async (c) =>
      c.json({ ...(await domains.free(c.var.actor, c.req.param('domain'))), deleted: true }),
    )
    .post('/admin/verify-dns', async (c) => {
      requireAdmin(c.var.actor)
      return c.json(await domains.verifyAll(c.req.raw.signal))
    })
