import { Hono } from 'hono'
import { z } from 'zod'
import type { Admission } from '../../atproto/admission.ts'
import type { Catalog } from '../../catalog/catalog.ts'
import { hostOfDomain } from '../../site/host.ts'
import { parseDomainName } from '../../site/names.ts'
import { Refusal } from '../../site/refusal.ts'
import { isDid, isSiteName } from '../../site/site-id.ts'
import { requireAdmin } from '../actor.ts'
import type { SignedIn } from '../env.ts'
import { limitedBody, readJson, validate } from '../input.ts'

const MAX_ROWS = 1000
const MAX_BODY_BYTES = 2 * 1024 ** 2
const JSON_LIMITS = { characters: MAX_BODY_BYTES, values: 10 * MAX_ROWS }

const siteRow = z.strictObject({ did: z.string(), site: z.string() })
const domainRow = siteRow.extend({ domain: z.string(), site: z.string().nullable(), verified: z.boolean() })
const batch = z.strictObject({
  sites: z.array(siteRow).max(MAX_ROWS).default([]),
  domains: z.array(domainRow).max(MAX_ROWS).default([]),
})

export type ImportedSite = z.infer<typeof siteRow>
export type ImportedClaim = z.infer<typeof domainRow>

export interface ImportReport {
  /** Queued to be synced. */
  sites: number
  domains: number
  /** Domains that their owners had already claimed here. They are left unchanged. */
  unchanged: number
  readonly skipped: { readonly subject: string; readonly reason: string }[]
}

export interface ImportServices {
  readonly catalog: Pick<Catalog, 'domains' | 'sync'>
  readonly admission: Admission
  readonly baseHost: string
  readonly controlHost: string
}

async function importBatch(
  { catalog, admission, baseHost, controlHost }: ImportServices,
  { sites, domains }: z.infer<typeof batch>,
  actor: string,
): Promise<ImportReport> {
  const report: ImportReport = { sites: 0, domains: 0, unchanged: 0, skipped: [] }
  /** A bad row is reported and skipped, so that the other rows are still imported. */
  async function attempt(subject: string, row: ImportedClaim | ImportedSite, work: () => Promise<void>): Promise<void> {
    try {
      if (!isDid(row.did)) throw new Refusal('InvalidRequest', 'Its owner is not a DID')
      if (row.site !== null && !isSiteName(row.site))
        throw new Refusal('InvalidRequest', "Its site's name is not valid")
      admission.check(row.did)
      await work()
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
      report.skipped.push({ subject, reason: error.message })
    }
  }

  for (const row of sites) {
    await attempt(`${row.did}/${row.site}`, row, async () => {
      await catalog.sync.jobs.request({ did: row.did, name: row.site }, { background: true })
      report.sites++
    })
  }
  for (const row of domains) {
    await attempt(row.domain, row, async () => {
      const name = parseDomainName(row.domain, baseHost)
      if (hostOfDomain(name, baseHost) === controlHost) throw new Refusal('InvalidDomain', "It is control's address")
      report[(await catalog.domains.import({ ...row, name }, actor)) ? 'domains' : 'unchanged']++
    })
  }
  return report
}

/** Brings sites and domains over from another server. Sending a row again changes nothing. */
export const importRoutes = (services: ImportServices): Hono<SignedIn> =>
  new Hono<SignedIn>().post('/import', async (c) => {
    requireAdmin(c.var.actor)
    const rows = validate(batch, await readJson(limitedBody(c, MAX_BODY_BYTES), JSON_LIMITS))
    return c.json(await importBatch(services, rows, c.var.actor.name))
  })
