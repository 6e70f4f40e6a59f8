import { Hono } from 'hono'
import { z } from 'zod'
import { requireAdmin } from '../actor.ts'
import type { SignedIn } from '../env.ts'
import { jsonBody } from '../input.ts'
import type { TakedownService } from '../services/takedowns.ts'

export const takedownRoutes = (takedowns: TakedownService): Hono<SignedIn> =>
  new Hono<SignedIn>()
    .get('/takedowns', async (c) => c.json({ takedowns: await takedowns.list(c.var.actor) }))
    .put('/takedowns/:did/:site?', async (c) => {
      // The service checks too, but only once the body has been read.
      requireAdmin(c.var.actor)
      return c.json(await takedowns.add(c.var.actor, c.req.param(), await jsonBody(c, z.unknown())))
    })
    .delete('/takedowns/:did/:site?', async (c) =>
      c.json({ ...(await takedowns.lift(c.var.actor, c.req.param())), lifted: true }),
    )
