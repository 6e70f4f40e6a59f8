import { Hono } from 'hono'
import { z } from 'zod'
import type { AuditLog } from '../../catalog/accounts/audit.ts'
import { requireNoToken, requireWholeAccount } from '../actor.ts'
import type { SignedIn } from '../env.ts'
import { jsonBody, validate } from '../input.ts'
import type { TokenService } from '../services/tokens.ts'

const page = z.object({
  limit: z.coerce.number().int().min(1).max(1000).default(50),
  before: z.coerce.number().int().min(1).optional(),
})

/** Tokens, and the audit log that tells what was done with them. */
export const tokenRoutes = (tokens: TokenService, audit: AuditLog): Hono<SignedIn> =>
  new Hono<SignedIn>()
    .get('/tokens', async (c) => c.json({ tokens: await tokens.list(c.var.actor) }))
    .post('/tokens', async (c) => {
      // The service checks too, but only once the body has been read.
      requireNoToken(c.var.actor)
      const { secret, ...token } = await tokens.create(c.var.actor, await jsonBody(c, z.unknown()))
      return c.json({ ...token, token: secret }, 201)
    })
    .delete('/tokens/:name', async (c) => {
      await tokens.revoke(c.var.actor, c.req.param('name'))
      return c.json({ name: c.req.param('name'), deleted: true })
    })
    .get('/audit', async (c) => {
      const { actor } = c.var
      requireWholeAccount(actor)
      const did = actor.kind === 'admin' ? c.req.query('did') : actor.did
      return c.json({ entries: await audit.list({ did, ...validate(page, c.req.query()) }) })
    })
