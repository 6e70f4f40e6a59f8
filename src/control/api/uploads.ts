import { Hono } from 'hono'
import { z } from 'zod'
import { quoted, sitePath } from '../../publish/file-path.ts'
import { Refusal } from '../../site/refusal.ts'
import { siteOf } from '../actor.ts'
import type { SignedIn } from '../env.ts'
import { bodyOf, jsonBody, parseJson, validate } from '../input.ts'
import { type SiteServices, settingsPatch } from './sites.ts'
import { publishedView } from './views.ts'

const MAX_LISTING_BYTES = 64 * 1024 ** 2

const hash = z.string().regex(/^[0-9a-f]{64}$/, 'expected a SHA-256 in lower-case hex')
const hashList = z.strictObject({ hashes: z.array(hash) })
const listing = z.strictObject({
  files: z.array(z.strictObject({ path: z.string(), hash })).min(1, 'a site needs at least one file'),
  settings: settingsPatch.optional(),
  preview: z.boolean().optional(),
})
const archiveQuery = z.object({
  preview: z.union([z.literal('').transform(() => true), z.stringbool()]).optional(),
  settings: z
    .string()
    .transform((text) => parseJson(text, 'The settings parameter'))
    .pipe(settingsPatch)
    .optional(),
})

function hashesByPath(files: z.infer<typeof listing>['files']): Map<string, string> {
  const hashes = new Map<string, string>()
  for (const file of files) {
    const path = sitePath(file.path)
    if (hashes.has(path)) throw new Refusal('InvalidRequest', `${quoted(path)} is listed twice`)
    hashes.set(path, file.hash)
  }
  return hashes
}

/** Publishing: a whole archive at once, or only the blobs that are lacking and then a list of files. */
export const uploadRoutes = ({ catalog: { sites }, direct, addresses }: SiteServices): Hono<SignedIn> =>
  new Hono<SignedIn>()
    .put('/sites/:name', async (c) => {
      const site = siteOf(c.var.actor, c.req.param('name'))
      const options = validate(archiveQuery, c.req.query())
      const upload = { site, actor: c.var.actor.name, signal: c.req.raw.signal, ...options }
      const published = await direct.fromArchive(upload, bodyOf(c))
      return c.json(publishedView(await sites.get(site), published, addresses, options.preview))
    })
    .post('/sites/:name/missing-blobs', async (c) => {
      const site = siteOf(c.var.actor, c.req.param('name'))
      const { hashes } = await jsonBody(c, hashList, MAX_LISTING_BYTES)
      return c.json({ missing: await direct.missing(site, hashes, c.var.actor.site !== null), limits: direct.limits })
    })
    .post('/sites/:name/blobs', async (c) => {
      const site = siteOf(c.var.actor, c.req.param('name'))
      return c.json({ stored: await direct.stageArchive(site, bodyOf(c), c.req.raw.signal) })
    })
    .post('/sites/:name/deploys', async (c) => {
      const site = siteOf(c.var.actor, c.req.param('name'))
      const { files, ...options } = await jsonBody(c, listing, MAX_LISTING_BYTES)
      const blobs = { hashes: hashesByPath(files), confined: c.var.actor.site !== null }
      const published = await direct.fromBlobs({ site, actor: c.var.actor.name, ...options }, blobs)
      return c.json(publishedView(await sites.get(site), published, addresses, options.preview))
    })
