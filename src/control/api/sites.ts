import { Hono } from 'hono'
import { z } from 'zod'
import type { Blobs } from '../../catalog/sites/blobs.ts'
import { requireWholeAccount, siteOf } from '../actor.ts'
import type { Addresses } from '../addresses.ts'
import type { SignedIn } from '../env.ts'
import { jsonBody } from '../input.ts'
import type { SiteService } from '../services/sites.ts'
import { deployView, publishedView, siteView } from './views.ts'

export const settingsPatch = z.record(z.string(), z.unknown())
const activation = z.strictObject({ deploy: z.string().max(64).nullish() })
const roleSecret = z.strictObject({ secret: z.string().min(16).max(1024).optional() })

/** Reads and changes existing sites. A route with a body calls `siteOf` first, to refuse a caller before reading it. */
export const siteRoutes = (sites: SiteService, blobs: Blobs, addresses: Addresses): Hono<SignedIn> =>
  new Hono<SignedIn>()
    .get('/sites', async (c) =>
      c.json({ sites: (await sites.list(c.var.actor)).map((site) => siteView(site, addresses)) }),
    )
    .get('/sites/:name', async (c) => c.json(siteView(await sites.get(c.var.actor, c.req.param('name')), addresses)))
    .delete('/sites/:name', async (c) => {
      await sites.remove(c.var.actor, c.req.param('name'))
      return c.json({ site: c.req.param('name'), deleted: true })
    })
    .get('/sites/:name/deploys', async (c) => {
      const site = await sites.get(c.var.actor, c.req.param('name'))
      const deploys = await sites.deploys(c.var.actor, site.name)
      return c.json({ deploys: deploys.map((deploy) => deployView(site, deploy, addresses)) })
    })
    .delete('/sites/:name/deploys/:deploy', async (c) => {
      const { name, deploy } = c.req.param()
      await sites.removeDeploy(c.var.actor, name, deploy)
      return c.json({ site: name, deploy, deleted: true })
    })
    .post('/sites/:name/:how{rollback|promote}', async (c) => {
      const { actor } = c.var
      const { name } = siteOf(actor, c.req.param('name'))
      const how = c.req.param('how') === 'promote' ? 'promote' : 'rollback'
      const activated = await sites.activate(actor, name, how, (await jsonBody(c, activation)).deploy ?? undefined)
      const view = publishedView(await sites.get(actor, name), { ...activated, warnings: [] }, addresses)
      return c.json({ ...view, ...activated })
    })
    .get('/sites/:name/settings', async (c) => {
      const { name } = await sites.get(c.var.actor, c.req.param('name'))
      return c.json((await sites.liveDeploy(c.var.actor, name))?.settings ?? {})
    })
    .on(['PATCH', 'PUT'], '/sites/:name/settings', async (c) => {
      const { actor } = c.var
      const { name } = siteOf(actor, c.req.param('name'))
      const given = await jsonBody(c, settingsPatch)
      const published = await sites[c.req.method === 'PUT' ? 'replaceSettings' : 'changeSettings'](actor, name, given)
      const { settings } = await sites.deploy(actor, name, published.deploy)
      return c.json({ ...publishedView(await sites.get(actor, name), published, addresses), settings })
    })
    .put('/sites/:name/role-secret', async (c) => {
      const { name } = siteOf(c.var.actor, c.req.param('name'))
      const given = (await jsonBody(c, roleSecret)).secret
      const secret = await sites.setRoleSecret(c.var.actor, name, given)
      return c.json({ site: name, secret: given === undefined ? secret : undefined })
    })
    .delete('/sites/:name/role-secret', async (c) => {
      await sites.removeRoleSecret(c.var.actor, c.req.param('name'))
      return c.json({ site: c.req.param('name'), deleted: true })
    })
    .get('/usage', async (c) => {
      requireWholeAccount(c.var.actor)
      return c.json(await blobs.usage(c.var.actor.did))
    })
