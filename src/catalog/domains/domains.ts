import { createHash } from 'node:crypto'
import { hostOfDomain, isSubdomainLabel } from '../../site/host.ts'
import { checkClaimable, labelFault } from '../../site/names.ts'
import { Refusal } from '../../site/refusal.ts'
import { instanceDid, type SiteId } from '../../site/site-id.ts'
import { recordAudit } from '../accounts/audit.ts'
import { lockOwner } from '../accounts/owners.ts'
import type { Change } from '../changes/log.ts'
import type { Announce, Database, Queries, Transaction } from '../database.ts'

const SUBDOMAINS_PER_OWNER = 3
/** Each costs a DNS query at every check, proven or not. */
const CUSTOM_DOMAINS_PER_OWNER = 100
const MIN_DEFAULT_SUBDOMAIN_LENGTH = 1

export interface DomainId {
  readonly did: string
  /** As `parseDomainName` gives it: a subdomain's label, or a custom domain. */
  readonly name: string
}

/** Where a custom domain's DNS leads: to this server, nowhere, to another one, or the resolver gave no answer. */
export type Routing = 'ok' | 'missing' | 'elsewhere' | 'unanswered'

export interface Domain extends DomainId {
  readonly dnsId: string | null
  readonly site: string | null
  readonly verified: boolean
  readonly needsProof: boolean
  readonly checkedAt: Date | null
  readonly checkError: string | null
  readonly checkUnanswered: boolean
  readonly routing: Routing | null
  readonly routingWarning: string | null
  readonly createdAt: Date
}

export interface Claimed extends Domain {
  /** The site that it served until now, if that has changed. */
  readonly movedFrom: string | null
}

export interface Claim extends DomainId {
  /** The site to serve there; null for none; left out to keep the present one. */
  readonly site?: string | null
  /** Whether the operator's own custom domain needs proof; left out, a new one does not. Everyone else's does. */
  readonly proof?: boolean
}

type Mapping = Pick<Domain, 'did' | 'name' | 'site'>

const dnsIdOf = ({ did, name }: DomainId): string | null =>
  isSubdomainLabel(name) ? null : createHash('sha256').update(`${did}:${name}`).digest('hex').slice(0, 16)

export function domainChange({ name, dnsId }: Pick<Domain, 'name' | 'dnsId'>, baseHost: string): Change {
  const domain = hostOfDomain(name, baseHost)
  return dnsId === null
    ? { action: 'domain', domain, domainKind: 'wisp' }
    : { action: 'domain', domain, domainKind: 'custom', customDomainId: dnsId }
}

/** Blocks other changes to this name, by any owner, until the transaction ends. */
export async function lockDomainName(tx: Transaction, name: string): Promise<void> {
  await tx`select pg_advisory_xact_lock(hashtextextended(${name}, 0))`
}

async function holderOf(sql: Queries, name: string): Promise<Domain | undefined> {
  return (await sql<Domain[]>`select * from domains where name = ${name} and verified`)[0]
}

async function checkRoomFor(tx: Transaction, { did, name }: DomainId): Promise<void> {
  const isLabel = isSubdomainLabel(name)
  const held = await tx`select from domains where did = ${did} and (dns_id is null) = ${isLabel}`
  const limit = isLabel ? SUBDOMAINS_PER_OWNER : CUSTOM_DOMAINS_PER_OWNER
  if (held.length < limit) return
  const kind = isLabel ? 'subdomains' : 'custom domains'
  throw new Refusal('DomainLimitReached', `An owner may hold ${limit} ${kind}. Release one first.`)
}

export class Domains {
  constructor(
    private readonly db: Database,
    private readonly baseHost: string,
  ) {}

  list(did: string): Promise<Domain[]> {
    return this.db.sql<Domain[]>`select * from domains where did = ${did} order by name`
  }

  async find({ did, name }: DomainId): Promise<Domain | undefined> {
    return (await this.db.sql<Domain[]>`select * from domains where did = ${did} and name = ${name}`)[0]
  }

  async get(id: DomainId): Promise<Domain> {
    const domain = await this.find(id)
    if (!domain) throw this.#notYours(id)
    return domain
  }

  /** The verified claim to this name, whoever's it is. */
  holder(name: string): Promise<Domain | undefined> {
    return holderOf(this.db.sql, name)
  }

  /** Claims a name, or changes one's own claim. A name has one verified holder at most. */
  claim(claim: Claim, actor: string): Promise<Claimed> {
    const { did, name } = claim
    const isOperator = this.#isOperator(did)
    return this.db.transact(async (tx, announce) => {
      await lockOwner(tx, did)
      await lockDomainName(tx, name)
      const [before] = await tx<Domain[]>`select * from domains where did = ${did} and name = ${name}`
      const site = claim.site === undefined ? (before?.site ?? null) : claim.site
      if (!before) checkClaimable(name, isOperator && site === name ? MIN_DEFAULT_SUBDOMAIN_LENGTH : undefined)
      if (!before && !isOperator) await checkRoomFor(tx, claim)
      const needsProof = !isSubdomainLabel(name) && (!isOperator || (claim.proof ?? before?.needsProof ?? false))
      if (before?.site === site && before.needsProof === needsProof) return { ...before, movedFrom: null }
      if (!before || !needsProof) await this.#checkFree(tx, claim)

      const action = before?.needsProof !== needsProof ? 'claim' : site === null ? 'unmap' : 'map'
      await this.#audit(tx, actor, action, { did, name, site })
      const movedFrom = before && before.site !== site ? before.site : null
      return { ...(await this.#write(tx, announce, { did, name, site, needsProof })), movedFrom }
    })
  }

  /**
   * Takes over a claim that another server had granted, even past the limit on subdomains. A custom domain that was
   * verified there serves at once, and is checked from then on like any other. False if the owner has it here already.
   */
  async import({ did, name, site, verified }: Mapping & { verified: boolean }, actor: string): Promise<boolean> {
    if (await this.find({ did, name })) return false
    checkClaimable(name)
    if (!isSubdomainLabel(name)) await this.claim({ did, name, site }, actor)
    if (!verified) return true

    await this.db.transact(async (tx, announce) => {
      await lockOwner(tx, did)
      await lockDomainName(tx, name)
      await this.#checkFree(tx, { did, name })
      const [domain] = await tx<[Domain]>`
        insert into domains (did, name, site, verified, needs_proof) values (${did}, ${name}, ${site}, true, false)
        on conflict (did, name) do update set verified = true
        returning *`
      await this.#audit(tx, actor, 'import', { did, name, site })
      announce(domainChange(domain, this.baseHost))
    })
    return true
  }

  release(id: DomainId, actor: string): Promise<Domain> {
    const { did, name } = id
    return this.db.transact(async (tx, announce) => {
      await lockOwner(tx, did)
      const [domain] = await tx<Domain[]>`delete from domains where did = ${did} and name = ${name} returning *`
      if (!domain) throw this.#notYours(id)
      await this.#audit(tx, actor, 'release', domain)
      announce(domainChange(domain, this.baseHost))
      return domain
    })
  }

  /** Ends every claim to the name, and gives the owners who had one. */
  free(name: string, actor: string): Promise<string[]> {
    return this.db.transact(async (tx, announce) => {
      await lockDomainName(tx, name)
      const claims = await tx<Domain[]>`delete from domains where name = ${name} returning *`
      if (claims.length === 0) throw new Refusal('NotFound', `Nobody has claimed ${hostOfDomain(name, this.baseHost)}`)
      for (const domain of claims) {
        await this.#audit(tx, actor, 'release', domain)
        announce(domainChange(domain, this.baseHost))
      }
      return claims.map(({ did }) => did)
    })
  }

  /** An operator's site gets its name as its default subdomain, so a new one needs that name to be free. */
  async checkDefaultSubdomain(sql: Queries, site: SiteId): Promise<void> {
    if (!this.#isOperator(site.did)) return
    const problem = labelFault(site.name, MIN_DEFAULT_SUBDOMAIN_LENGTH)
    if (problem) throw new Refusal('InvalidRequest', `${JSON.stringify(site.name)} can't name a site: ${problem}`)
    const holder = await holderOf(sql, site.name)
    if (holder && (holder.did !== site.did || (holder.site ?? site.name) !== site.name)) throw this.#taken(site.name)
  }

  async attachDefaultSubdomain(tx: Transaction, announce: Announce, site: SiteId): Promise<void> {
    if (!this.#isOperator(site.did)) return
    await lockDomainName(tx, site.name)
    await this.#checkFree(tx, site)
    await this.#write(tx, announce, { ...site, site: site.name, needsProof: false })
  }

  /** For a deleted site: its default subdomain is released and its other domains are unmapped. */
  async detachAll(tx: Transaction, announce: Announce, site: SiteId): Promise<void> {
    const { did, name } = site
    const unmapped = await tx<Domain[]>`
      update domains set site = null where did = ${did} and site = ${name} returning *`
    if (this.#isOperator(site.did) && unmapped.some((domain) => domain.name === name)) {
      await tx`delete from domains where did = ${did} and name = ${name}`
    }
    for (const domain of unmapped) announce(domainChange(domain, this.baseHost))
  }

  async #checkFree(tx: Transaction, { did, name }: DomainId): Promise<void> {
    const holder = await holderOf(tx, name)
    if (holder && holder.did !== did) throw this.#taken(name)
  }

  async #write(tx: Transaction, announce: Announce, claim: Mapping & { needsProof: boolean }): Promise<Domain> {
    const { did, name, site, needsProof } = claim
    const [domain] = await tx<[Domain]>`
      insert into domains (did, name, dns_id, site, verified, needs_proof)
      values (${did}, ${name}, ${dnsIdOf(claim)}, ${site}, ${!needsProof}, ${needsProof})
      on conflict (did, name) do update set
        site = excluded.site,
        mapped_at = case when domains.site is distinct from excluded.site
          then greatest(domains.mapped_at, excluded.mapped_at) + interval '1 second' else domains.mapped_at end,
        verified = domains.verified or excluded.verified,
        needs_proof = excluded.needs_proof,
        check_error = case when excluded.needs_proof then domains.check_error end,
        check_unanswered = excluded.needs_proof and domains.check_unanswered
      returning *`
    announce(domainChange(domain, this.baseHost))
    return domain
  }

  #audit(tx: Transaction, actor: string, verb: string, { did, name, site }: Mapping): Promise<void> {
    const subject = hostOfDomain(name, this.baseHost)
    return recordAudit(tx, { did, actor, action: `domain.${verb}`, subject, detail: { site } })
  }

  #isOperator(did: string): boolean {
    return did === instanceDid(this.baseHost)
  }

  #taken(name: string): Refusal {
    return new Refusal('AlreadyClaimed', `${hostOfDomain(name, this.baseHost)} is already taken`)
  }

  #notYours({ name }: DomainId): Refusal {
    return new Refusal('NotFound', `You have not claimed ${hostOfDomain(name, this.baseHost)}`)
  }
}
