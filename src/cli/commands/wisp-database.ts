import postgres from 'postgres'
import type { ImportedClaim, ImportedSite } from '../../control/api/import.ts'

const TOMBSTONE = 'wisp:deleted:v1'

export interface WispContents {
  readonly sites: ImportedSite[]
  /** A subdomain is given by its label, so that it carries over to another base host. */
  readonly domains: ImportedClaim[]
}

async function readContents(tx: postgres.TransactionSql): Promise<WispContents> {
  const has = async (table: string): Promise<boolean> =>
    (await tx`select where to_regclass(${table}) is not null`).length > 0
  if (!(await has('domains')) || !(await has('custom_domains'))) {
    throw new Error("it is not wisp.place's, which has the tables domains and custom_domains")
  }
  const domains = await tx<ImportedClaim[]>`
    select split_part(domain, '.', 1) as domain, did, nullif(rkey, '') as site, true as verified from domains
    union all
    select domain, did, nullif(rkey, ''), coalesce(verified, false) from custom_domains
    order by domain`
  // Older instances have the one table, newer ones the other, and those that were upgraded both.
  const legacy = (await has('sites')) ? await tx<ImportedSite[]>`select did, rkey as site from sites` : []
  const cached = (await has('site_cache'))
    ? await tx<ImportedSite[]>`select did, rkey as site from site_cache where record_cid is distinct from ${TOMBSTONE}`
    : []
  const mapped = domains.flatMap(({ did, site }) => (site === null ? [] : [{ did, site }]))
  const sites = new Map([...mapped, ...cached, ...legacy].map((row) => [`${row.did}/${row.site}`, row]))
  return { sites: [...sites.values()], domains: [...domains] }
}

/** What a wisp.place instance hosts, as of one moment. Nothing there is changed. */
export async function readWispDatabase(url: string): Promise<WispContents> {
  // The URL holds a password, so no message repeats it.
  if (!/^postgres(ql)?:\/\//.test(url)) throw new Error('The database must be given as a postgres:// URL')
  let sql: postgres.Sql | undefined
  try {
    // Nothing is prepared, so that it works through a pooler too.
    sql = postgres(url, { max: 1, prepare: false, connect_timeout: 10, onnotice: () => {} })
    return await sql.begin('isolation level repeatable read read only', readContents)
  } catch (cause) {
    const { message, code } = cause as NodeJS.ErrnoException
    throw new Error(`The database can't be read: ${message || code}`)
  } finally {
    await sql?.end({ timeout: 1 })
  }
}
