import { randomBytes } from 'node:crypto'
import { Hono } from 'hono'
import { z } from 'zod'
import type { Catalog } from '../../catalog/catalog.ts'
import type { DirectPublisher } from '../../publish/direct.ts'
import { requireWholeAccount, siteOf, uploadBy } from '../actor.ts'
import type { Addresses } from '../addresses.ts'
import type { SignedIn } from '../env.ts'
import { jsonBody } from '../input.ts'
import { deployView, publishedView, siteView } from './views.ts'

export interface SiteServices {
  readonly catalog: Pick<Catalog, 'sites' | 'deploys' | 'blobs'>
  readonly direct: DirectPublisher
  readonly addresses: Addresses
}

export const settingsPatch = z.record(z.string(), z.unknown())
const activation = z.strictObject({ deploy: z.string().max(64).nullish() })
const roleSecret = z.strictObject({ secret: z.string().min(16).max(1024).optional() })

/** Looking at and changing sites that exist. */
export const siteRoutes = ({ catalog: { sites, deploys, blobs }, direct, addresses }: SiteServices): Hono<SignedIn> =>
  new Hono<SignedIn>()
    .get('/sites', async (c) => {
      const { did, site: only } = c.var.actor
      const visible = (await sites.list(did)).filter(({ name }) => only === null || name === only)
      return c.json({ sites: visible.map((site) => siteView(site, addresses)) })
    })
    .get('/sites/:name', async (c) =>
      c.json(siteView(await sites.get(siteOf(c.var.actor, c.req.param('name'))), addresses)),
    )
    .delete('/sites/:name', async (c) => {
      requireWholeAccount(c.var.actor)
      const site = siteOf(c.var.actor, c.req.param('name'))
      await sites.remove(site, c.var.actor.name)
      return c.json({ site: site.name, deleted: true })
    })
    .get('/sites/:name/deploys', async (c) => {
      const site = await sites.get(siteOf(c.var.actor, c.req.param('name')))
      return c.json({ deploys: (await deploys.list(site)).map((deploy) => deployView(site, deploy, addresses)) })
    })
    .delete('/sites/:name/deploys/:deploy', async (c) => {
      const { name, deploy } = c.req.param()
      await deploys.remove(siteOf(c.var.actor, name), deploy, c.var.actor.name)
      return c.json({ site: name, deploy, deleted: true })
    })
    .post('/sites/:name/:how{rollback|promote}', async (c) => {
      const site = siteOf(c.var.actor, c.req.param('name'))
      const how = c.req.param('how') === 'promote' ? 'promote' : 'rollback'
      const wanted = (await jsonBody(c, activation)).deploy ?? undefined
      const activated = await deploys.activate(site, how, wanted, c.var.actor.name)
      return c.json({
        ...publishedView(await sites.get(site), { ...activated, warnings: [] }, addresses),
        ...activated,
      })
    })
    .get('/sites/:name/settings', async (c) => {
      const site = await sites.get(siteOf(c.var.actor, c.req.param('name')))
      return c.json((await deploys.live(site))?.settings ?? {})
    })
    .on(['PATCH', 'PUT'], '/sites/:name/settings', async (c) => {
      const site = siteOf(c.var.actor, c.req.param('name'))
      const given = await jsonBody(c, settingsPatch)
      const replaced = c.req.method === 'PUT' ? Object.keys((await deploys.live(site))?.settings ?? {}) : []
      const patch = { ...Object.fromEntries(replaced.map((field) => [field, null])), ...given }
      const published = await direct.changeSettings({ ...uploadBy(c.var.actor, site), settings: patch })
      const { settings } = await deploys.get(site, published.deploy)
      return c.json({ ...publishedView(await sites.get(site), published, addresses), settings })
    })
    .put('/sites/:name/role-secret', async (c) => {
      const site = siteOf(c.var.actor, c.req.param('name'))
      const given = (await jsonBody(c, roleSecret)).secret
      const secret = given ?? randomBytes(32).toString('base64url')
      await sites.setRoleSecret(site, secret, c.var.actor.name)
      return c.json({ site: site.name, secret: given === undefined ? secret : undefined })
    })
    .delete('/sites/:name/role-secret', async (c) => {
      const site = siteOf(c.var.actor, c.req.param('name'))
      await sites.setRoleSecret(site, null, c.var.actor.name)
      return c.json({ site: site.name, deleted: true })
    })
    .get('/usage', async (c) => {
      requireWholeAccount(c.var.actor)
      return c.json(await blobs.usage(c.var.actor.did))
    })
