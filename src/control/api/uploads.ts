import { type Context, Hono } from 'hono'
import { z } from 'zod'
import type { DirectPublisher, Listing, Upload } from '../../publish/direct.ts'
import { quoted, sitePath } from '../../publish/files/file-path.ts'
import { LimitCounter } from '../../publish/files/limit-counter.ts'
import type { Limits } from '../../site/limits.ts'
import { Refusal } from '../../site/refusal.ts'
import { siteOf, uploadBy } from '../actor.ts'
import type { Addresses } from '../addresses.ts'
import type { SignedIn } from '../env.ts'
import { bodyOf, jsonWithList, limitedBody, parseJson, validate } from '../input.ts'
import type { SiteService } from '../services/sites.ts'
import { settingsPatch } from './sites.ts'
import { publishedView } from './views.ts'

const MAX_LISTING_BYTES = 64 * 1024 ** 2
/** A client learns the file limit from the response, so its request may list more hashes than that. */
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

const uploadOf = (c: Context<SignedIn>, name: string): Upload => ({
  ...uploadBy(c.var.actor, siteOf(c.var.actor, name)),
  signal: c.req.raw.signal,
})

async function readHashes(body: AsyncIterable<Uint8Array>, { files }: Limits): Promise<string[]> {
  const hashes = new Set<string>()
  await jsonWithList(body, hashList, {
    field: 'hashes',
    item: hash,
    each(item) {
      if (hashes.add(item).size <= Math.max(files, MAX_HASHES)) return
      throw new Refusal('PayloadTooLarge', `The site is past the limit of ${files.toLocaleString('en')} files`)
    },
  })
  return [...hashes]
}

async function readListing(body: AsyncIterable<Uint8Array>, limits: Limits): Promise<Listing> {
  const hashes = new Map<string, string>()
  const counter = new LimitCounter(limits)
  const { settings, preview } = await jsonWithList(body, listing, {
    field: 'files',
    item: listedFile,
    each(file) {
      const path = sitePath(file.path)
      if (hashes.has(path)) throw new Refusal('InvalidRequest', `${quoted(path)} is listed twice`)
      counter.add(path, 0)
      hashes.set(path, file.hash)
    },
  })
  if (hashes.size === 0) throw new Refusal('InvalidRequest', 'files: a site needs at least one file')
  return { hashes, settings, preview }
}

/** Publishes either a whole archive, or the missing blobs followed by a list of files. */
export const uploadRoutes = (sites: SiteService, direct: DirectPublisher, addresses: Addresses): Hono<SignedIn> =>
  new Hono<SignedIn>()
    .put('/sites/:name', async (c) => {
      const upload = { ...uploadOf(c, c.req.param('name')), ...validate(archiveQuery, c.req.query()) }
      const published = await direct.fromArchive(upload, bodyOf(c))
      const site = await sites.get(c.var.actor, upload.site.name)
      return c.json(publishedView(site, published, addresses, upload.preview))
    })
    .post('/sites/:name/missing-blobs', async (c) => {
      const missing = await direct.missing(uploadOf(c, c.req.param('name')), (slot) =>
        readHashes(slot.watchList(limitedBody(c, MAX_LISTING_BYTES)), direct.limits),
      )
      return c.json({ missing, limits: direct.limits })
    })
    .post('/sites/:name/blobs', async (c) =>
      c.json({ stored: await direct.stageArchive(uploadOf(c, c.req.param('name')), bodyOf(c)) }),
    )
    .post('/sites/:name/deploys', async (c) => {
      const upload = uploadOf(c, c.req.param('name'))
      let listed: Listing | undefined
      const published = await direct.fromBlobs(upload, async (slot) => {
        listed = await readListing(slot.watchList(limitedBody(c, MAX_LISTING_BYTES)), direct.limits)
        return listed
      })
      const site = await sites.get(c.var.actor, upload.site.name)
      return c.json(publishedView(site, published, addresses, listed?.preview))
    })
