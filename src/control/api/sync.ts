import { Hono } from 'hono'
import { z } from 'zod'
import type { Admission } from '../../atproto/admission.ts'
import type { SyncJobs, SyncStatus } from '../../catalog/sync/jobs.ts'
import { Refusal } from '../../site/refusal.ts'
import type { SiteId } from '../../site/site-id.ts'
import { canSee, requireAdmin, requireWholeAccount, siteOf } from '../actor.ts'
import type { SignedIn } from '../env.ts'
import { validate } from '../input.ts'

type SyncView = Omit<SyncStatus, 'name'> & {
  /** Null for the job that lists an owner's sites. */
  readonly site: string | null
}

const page = z.object({ limit: z.coerce.number().int().min(1).max(1000).default(50) })

const syncView = ({ name, ...status }: SyncStatus): SyncView => ({ site: name || null, ...status })

async function statusOf(jobs: SyncJobs, site: SiteId): Promise<SyncView> {
  const status = await jobs.status(site)
  if (!status) throw new Refusal('NotFound', `No record of a site named ${site.name} has been seen on your PDS`)
  return syncView(status)
}

/** Shows and requests syncs from a PDS. */
export const syncRoutes = (jobs: SyncJobs, admission: Admission): Hono<SignedIn> =>
  new Hono<SignedIn>()
    .get('/sync', async (c) => {
      const { actor } = c.var
      const visible = (await jobs.statusesOf(actor.did)).filter(({ name }) => canSee(actor, name))
      return c.json({ sites: visible.map(syncView) })
    })
    .post('/sync', async (c) => {
      const { actor } = c.var
      requireWholeAccount(actor)
      admission.check(actor.did)
      await jobs.requestOwner(actor.did)
      return c.json({ did: actor.did, requested: true }, 202)
    })
    .get('/sync/queue', async (c) => {
      requireAdmin(c.var.actor)
      const failed = await jobs.failed(validate(page, c.req.query()).limit)
      const firehose = (await jobs.firehoseStatus()) ?? null
      return c.json({ depth: await jobs.depth(), firehose, failed: failed.map(syncView) })
    })
    .get('/sites/:name/sync', async (c) => c.json(await statusOf(jobs, siteOf(c.var.actor, c.req.param('name')))))
    .post('/sites/:name/sync', async (c) => {
      const site = siteOf(c.var.actor, c.req.param('name'))
      admission.check(site.did)
      await jobs.request(site)
      return c.json({ site: site.name, requested: true }, 202)
    })
