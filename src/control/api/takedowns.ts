import { Hono } from 'hono'
import { z } from 'zod'
import type { Owners } from '../../catalog/owners.ts'
import type { SyncJobs } from '../../catalog/sync-jobs.ts'
import { isDid, isSiteName } from '../../site/site-id.ts'
import { requireAdmin } from '../actor.ts'
import type { SignedIn } from '../env.ts'
import { jsonBody, validate } from '../input.ts'

const target = z.object({
  did: z.string().refine(isDid, 'not a DID'),
  site: z.string().refine(isSiteName, 'not the name of a site').nullable().default(null),
})
const grounds = z.strictObject({ reason: z.string().trim().min(1).max(1000) })

/** The operator's takedowns, of one site or of all that a DID has. */
export const takedownRoutes = (owners: Owners, jobs: SyncJobs): Hono<SignedIn> =>
  new Hono<SignedIn>()
    .get('/takedowns', async (c) => {
      requireAdmin(c.var.actor)
      return c.json({ takedowns: await owners.takedowns() })
    })
    .put('/takedowns/:did/:site?', async (c) => {
      requireAdmin(c.var.actor)
      const subject = validate(target, c.req.param())
      const { reason } = await jsonBody(c, grounds)
      await owners.takeDown(subject, reason, c.var.actor.name)
      return c.json({ ...subject, reason })
    })
    .delete('/takedowns/:did/:site?', async (c) => {
      requireAdmin(c.var.actor)
      const subject = validate(target, c.req.param())
      await owners.liftTakedown(subject, c.var.actor.name)
      await jobs.requestLifted(subject)
      return c.json({ ...subject, lifted: true })
    })
