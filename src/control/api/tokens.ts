import { Hono } from 'hono'
import { z } from 'zod'
import type { Catalog } from '../../catalog/catalog.ts'
import { requireNoToken, requireWholeAccount, siteOf } from '../actor.ts'
import type { SignedIn } from '../env.ts'
import { jsonBody, validate } from '../input.ts'

export const newToken = z.strictObject({
  name: z.string().regex(/^\w[\w .-]{0,63}$/, 'use up to 64 letters, digits, spaces, dots, hyphens and underscores'),
  site: z.string().nullish(),
})
const page = z.object({
  limit: z.coerce.number().int().min(1).max(1000).default(50),
  before: z.coerce.number().int().min(1).optional(),
})

/** Tokens, and the audit log that tells what was done with them. */
export const tokenRoutes = ({ tokens, audit }: Pick<Catalog, 'tokens' | 'audit'>): Hono<SignedIn> =>
  new Hono<SignedIn>()
    .get('/tokens', async (c) => {
      requireNoToken(c.var.actor)
      return c.json({ tokens: await tokens.list(c.var.actor.did) })
    })
    .post('/tokens', async (c) => {
      const { actor } = c.var
      requireNoToken(actor)
      const { name, site } = await jsonBody(c, newToken)
      const only = typeof site === 'string' ? siteOf(actor, site).name : null
      const { secret, ...token } = await tokens.create({ did: actor.did, name, site: only }, actor.name)
      return c.json({ ...token, token: secret }, 201)
    })
    .delete('/tokens/:name', async (c) => {
      const { actor } = c.var
      requireNoToken(actor)
      await tokens.revoke(actor.did, c.req.param('name'), actor.name)
      return c.json({ name: c.req.param('name'), deleted: true })
    })
    .get('/audit', async (c) => {
      const { actor } = c.var
      requireWholeAccount(actor)
      const did = actor.kind === 'admin' ? c.req.query('did') : actor.did
      return c.json({ entries: await audit.list({ did, ...validate(page, c.req.query()) }) })
    })
