import { z } from 'zod'
import { isDid, isSiteName } from '../../site/site-id.ts'
import { anyCaller, domainName, domainState, type Methods, signedIn, type XrpcServices } from './method.ts'

const siteAddress = z.object({
  did: z.string().refine(isDid, 'not a DID'),
  rkey: z.string().refine(isSiteName, 'not a record key'),
})

export const siteMethods = ({ sites, domains }: XrpcServices): Methods => ({
  'site.getList': signedIn('GET', z.unknown(), async (_, caller) => {
    const claims = await domains.list(caller.did)
    return {
      sites: (await sites.list(caller)).map(({ name, createdAt, updatedAt }) => ({
        siteRkey: name,
        displayName: name,
        createdAt,
        updatedAt,
        domains: claims.filter(({ site }) => site === name).map(domainState),
      })),
    }
  }),
  'site.getDomains': anyCaller('GET', siteAddress, async ({ did, rkey }) => ({
    domains: (await domains.list(did)).filter(({ site }) => site === rkey).map(domainState),
  })),
  'site.delete': signedIn('POST', z.object({ siteRkey: z.string() }), async ({ siteRkey }, caller) => {
    const mapped = (await domains.list(caller.did)).filter((claim) => claim.site === siteRkey)
    // If the client deleted the record first, the site is already gone but its domains are still mapped.
    if (mapped.length === 0 || (await sites.find(caller, siteRkey))) await sites.remove(caller, siteRkey)
    else for (const { domain } of mapped) await domains.claim(caller, domain, { site: null })
    return { siteRkey, deleted: true, unmappedDomains: mapped.map(domainName) }
  }),
})
