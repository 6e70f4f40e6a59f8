import { Hono } from 'hono'
import { z } from 'zod'
import { quoted, sitePath } from '../../publish/file-path.ts'
import { Tally } from '../../publish/tally.ts'
import type { Limits } from '../../site/limits.ts'
import { Refusal } from '../../site/refusal.ts'
import { siteOf } from '../actor.ts'
import type { SignedIn } from '../env.ts'
import { bodyOf, jsonWithList, limitedBody, parseJson, validate } from '../input.ts'
import { type SiteServices, settingsPatch } from './sites.ts'
import { publishedView } from './views.ts'

const MAX_LISTING_BYTES = 64 * 1024 ** 2
/** A client learns the limit on files from the answer, so it may ask about more than that. */
const MAX_HASHES = 200_000

const hash = z.string().regex(/^[0-9a-f]{64}$/, 'expected a SHA-256 in lower-case hex')
const hashList = z.strictObject({ hashes: z.tuple([]) })
const listedFile = z.strictObject({ path: z.string(), hash })
const listing = z.strictObject({
  files: z.tuple([]),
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

type Listing = Omit<z.infer<typeof listing>, 'files'> & { readonly hashes: Map<string, string> }

async function readHashes(body: AsyncIterable<Uint8Array>, { files }: Limits): Promise<Set<string>> {
  const hashes = new Set<string>()
  await jsonWithList(body, hashList, {
    field: 'hashes',
    item: hash,
    each(item) {
      if (hashes.add(item).size <= Math.max(files, MAX_HASHES)) return
      throw new Refusal('PayloadTooLarge', `The site is past the limit of ${files.toLocaleString('en')} files`)
    },
  })
  return hashes
}

async function readListing(body: AsyncIterable<Uint8Array>, limits: Limits): Promise<Listing> {
  const hashes = new Map<string, string>()
  const tally = new Tally(limits)
  const { settings, preview } = await jsonWithList(body, listing, {
    field: 'files',
    item: listedFile,
    each(file) {
      const path = sitePath(file.path)
      if (hashes.has(path)) throw new Refusal('InvalidRequest', `${quoted(path)} is listed twice`)
      tally.add(path, 0)
      hashes.set(path, file.hash)
    },
  })
  if (hashes.size === 0) throw new Refusal('InvalidRequest', 'files: a site needs at least one file')
  return { hashes, settings, preview }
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
      const hashes = [...(await readHashes(limitedBody(c, MAX_LISTING_BYTES), direct.limits))]
      return c.json({ missing: await direct.missing(site, hashes, c.var.actor.site !== null), limits: direct.limits })
    })
    .post('/sites/:name/blobs', async (c) => {
      const site = siteOf(c.var.actor, c.req.param('name'))
      return c.json({ stored: await direct.stageArchive(site, bodyOf(c), c.req.raw.signal) })
    })
    .post('/sites/:name/deploys', async (c) => {
      const site = siteOf(c.var.actor, c.req.param('name'))
      const { hashes, ...options } = await readListing(limitedBody(c, MAX_LISTING_BYTES), direct.limits)
      const blobs = { hashes, confined: c.var.actor.site !== null }
      const published = await direct.fromBlobs({ site, actor: c.var.actor.name, ...options }, blobs)
      return c.json(publishedView(await sites.get(site), published, addresses, options.preview))
    })
