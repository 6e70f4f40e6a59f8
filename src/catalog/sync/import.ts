import { hostOfDomain, isSubdomainLabel } from '../../site/host.ts'
import { checkClaimable } from '../../site/names.ts'
import { Refusal } from '../../site/refusal.ts'
import { recordAudit } from '../accounts/audit.ts'
import { lockOwner } from '../accounts/owners.ts'
import type { Catalog } from '../catalog.ts'
import { type Domain, domainChange, lockDomainName } from '../domains/domains.ts'

export type ImportedDomain = Pick<Domain, 'did' | 'name' | 'site' | 'verified'>

/**
 * Takes over a claim that another server had granted, past the limit on subdomains too. A custom domain that was
 * verified there serves at once, and is checked from then on like any other. False if the owner has it here already.
 */
export async function importDomain(
  { db, domains }: Pick<Catalog, 'db' | 'domains'>,
  { did, name, site, verified }: ImportedDomain,
  { actor, baseHost }: { actor: string; baseHost: string },
): Promise<boolean> {
  if (await domains.find({ did, name })) return false
  checkClaimable(name)
  if (!isSubdomainLabel(name)) await domains.claim({ did, name, site }, actor)
  if (!verified) return true

  const subject = hostOfDomain(name, baseHost)
  await db.transact(async (tx, announce) => {
    await lockOwner(tx, did)
    await lockDomainName(tx, name)
    const holders = await tx`select from domains where name = ${name} and verified and did <> ${did}`
    if (holders.length > 0) throw new Refusal('AlreadyClaimed', `${subject} is already taken`)
    const [domain] = await tx<[Domain]>`
      insert into domains (did, name, site, verified, needs_proof) values (${did}, ${name}, ${site}, true, false)
      on conflict (did, name) do update set verified = true
      returning *`
    await recordAudit(tx, { did, actor, action: 'domain.import', subject, detail: { site } })
    announce(domainChange(domain, baseHost))
  })
  return true
}
