import { z } from 'zod'
import { hostOfDomain, isSubdomainLabel } from '../../site/host.ts'
import { parseDomainName } from '../../site/names.ts'
import { Refusal } from '../../site/refusal.ts'
import type { Actor } from '../actor.ts'
import type { DomainView } from '../services/domains.ts'
import { anyCaller, domainName, domainState, type Methods, signedIn, type XrpcServices } from './method.ts'

const named = z.object({ domain: z.string() })
const siteRkey = z.string()

const mapping = (view: DomainView): object => ({ ...domainName(view), siteRkey: view.site ?? undefined })

const listing = (view: DomainView): object => ({
  ...mapping(view),
  verified: view.verified,
  lastCheckedAt: view.checkedAt ?? undefined,
})

/** An unverified claim is shown only to the owner who made it. */
async function getStatus({ catalog, domains, baseHost }: XrpcServices, typed: string, caller?: Actor): Promise<object> {
  const name = parseDomainName(typed, baseHost)
  const domain = hostOfDomain(name, baseHost)
  const holder = await catalog.domains.holder(name)
  if (caller && (holder ? holder.did === caller.did : await catalog.domains.find({ did: caller.did, name }))) {
    const own = await domains.get(caller, name)
    return { ...listing(own), lastError: own.checkError ?? undefined }
  }
  if (!holder) return { domain, status: 'unclaimed' }
  const state = domainState({ domain, kind: isSubdomainLabel(name) ? 'subdomain' : 'custom', verified: true })
  return caller ? { ...state, status: 'alreadyClaimed' } : { ...state, siteRkey: holder.site ?? undefined }
}

export function domainMethods(services: XrpcServices): Methods {
  const { sites, domains, jobs, baseHost } = services
  const isLabel = (typed: string): boolean => isSubdomainLabel(parseDomainName(typed, baseHost))
  // A client maps a site right after writing its record, which may be before ingest has read it.
  async function claim(caller: Actor, typed: string, site: string | undefined): Promise<DomainView> {
    const view = await domains.claim(caller, typed, { site, allowMissingSite: true })
    if (site !== undefined && !(await sites.find(caller, site))) await jobs.request({ did: caller.did, name: site })
    return view
  }

  return {
    'domain.getStatus': anyCaller('GET', named, ({ domain }, caller) => getStatus(services, domain, caller)),
    'domain.getList': signedIn('GET', z.unknown(), async (_, { did }) => ({
      domains: (await domains.list(did)).map(listing),
    })),
    'domain.claimSubdomain': signedIn(
      'POST',
      z.object({ handle: z.string(), siteRkey: siteRkey.optional() }),
      async ({ handle, siteRkey }, caller) => {
        if (!isLabel(handle)) throw new Refusal('InvalidDomain', `Give the label alone, as in <label>.${baseHost}`)
        return mapping(await claim(caller, handle, siteRkey))
      },
    ),
    'domain.claim': signedIn('POST', named.extend({ siteRkey: siteRkey.optional() }), async (input, caller) => {
      if (isLabel(input.domain)) throw new Refusal('InvalidDomain', `Claim names under ${baseHost} with claimSubdomain`)
      const view = await claim(caller, input.domain, input.siteRkey)
      const { id, ...records } = view.dns ?? { id: undefined }
      return { ...mapping(view), challengeId: id, ...records }
    }),
    'domain.verify': signedIn('POST', named, async ({ domain }, caller) => {
      const { check, ...view } = await domains.verify(caller, domain)
      const txtFound = check.txtFound.find((text) => text === caller.did) ?? check.txtFound[0]
      return { ...domainState(view), ...check, txtFound, cnameFound: check.cnameFound ?? undefined }
    }),
    'domain.addSite': signedIn('POST', named.extend({ siteRkey }), async ({ domain, siteRkey }, caller) => {
      const own = await domains.get(caller, domain)
      return { ...mapping(await claim(caller, own.domain, siteRkey)), mapped: true }
    }),
    'domain.delete': signedIn('POST', named, async ({ domain }, caller) => ({
      domain: (await domains.release(caller, domain)).domain,
      deleted: true,
    })),
  }
}
