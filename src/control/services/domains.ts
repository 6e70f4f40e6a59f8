import type { Catalog } from '../../catalog/catalog.ts'
import type { Domain, DomainId } from '../../catalog/domains/domains.ts'
import { hostOfDomain } from '../../site/host.ts'
import { parseDomainName } from '../../site/names.ts'
import { Refusal } from '../../site/refusal.ts'
import { type Actor, requireAdmin, requireWholeAccount, siteOf } from '../actor.ts'
import type { Addresses } from '../addresses.ts'
import { cnameTargetOf } from './domain-route.ts'
import { type DomainStatus, domainStatus } from './domain-status.ts'
import { type DomainVerifier, type SweepReport, txtNameOf } from './domain-verifier.ts'

export interface DomainView {
  /** The full hostname. */
  readonly domain: string
  readonly kind: 'subdomain' | 'custom'
  readonly site: string | null
  readonly verified: boolean
  /** Whether a TXT record is required. False for a subdomain, and for a domain that the operator added without one. */
  readonly needsProof: boolean
  readonly url: string
  readonly checkedAt: Date | null
  readonly checkError: string | null
  readonly status: DomainStatus
  /** Why visitors to a verified domain may not reach this server, as of the last check. */
  readonly checkWarning: string | null
  /** The records that a custom domain's owner should create. */
  readonly dns?: {
    readonly id: string
    readonly txtName: string
    readonly txtValue: string
    readonly cnameTarget: string
  }
}

export interface ClaimView extends DomainView {
  /** The site that it served until now, if that has changed. */
  readonly movedFrom: string | null
}

export interface DomainCheck {
  readonly txtFound: string[]
  readonly cnameFound: string | null
  /** Why the TXT record does not prove the claim. */
  readonly error?: string
  /** Why visitors may not reach this server. */
  readonly warning?: string
  /** The record types whose look-up got no answer. Such records may still exist. */
  readonly unanswered?: readonly string[]
}

export interface ClaimOptions {
  /** The site to serve there. Null means none, and undefined keeps the current one. */
  readonly site?: string | null
  /** Whether the operator's own domain must be verified through DNS. Other owners' domains always must. */
  readonly proof?: boolean
  /** Accept a site that does not exist yet, such as one that is still being synced from a PDS. */
  readonly allowMissingSite?: boolean
}

export interface DomainServiceOptions {
  readonly catalog: Pick<Catalog, 'domains' | 'sites'>
  readonly verifier: DomainVerifier
  readonly addresses: Addresses
  /** Control's own hostname, which can't be claimed. */
  readonly controlHost: string
}

/** An actor's domains. Methods take a name as the user typed it, and normalise it. */
export class DomainService {
  constructor(private readonly options: DomainServiceOptions) {}

  async list(did: string): Promise<DomainView[]> {
    return (await this.options.catalog.domains.list(did)).map((domain) => this.#view(domain))
  }

  /** Throws `NotFound` unless the actor has claimed it. */
  async get(actor: Actor, typedName: string): Promise<DomainView> {
    return this.#view(await this.options.catalog.domains.get(this.#idOf(actor, typedName)))
  }

  /** The actor's claim to the name, if they have one. */
  async find(actor: Actor, typedName: string): Promise<DomainView | undefined> {
    const domain = await this.options.catalog.domains.find(this.#idOf(actor, typedName))
    return domain && this.#view(domain)
  }

  /** Claims a name, or changes one's own claim to it. Throws `AlreadyClaimed` if another owner holds it. */
  async claim(actor: Actor, typedName: string, options: ClaimOptions = {}): Promise<ClaimView> {
    const { catalog, verifier, addresses, controlHost } = this.options
    const { site, proof, allowMissingSite } = options
    const id = this.#idOf(actor, typedName)
    if (hostOfDomain(id.name, addresses.baseHost) === controlHost) {
      throw new Refusal('InvalidDomain', `${controlHost} is the address of this server's dashboard and API`)
    }
    if (typeof site === 'string') {
      const target = siteOf(actor, site)
      if (!allowMissingSite) await catalog.sites.get(target)
    }
    // Check the current holder now, so that a domain's new owner need not wait for the next round of checks.
    const holder = await catalog.domains.holder(id.name)
    if (holder?.needsProof && holder.did !== id.did) await verifier.check(id.name)
    const claimed = await catalog.domains.claim({ ...id, site, proof }, actor.name)
    return { ...this.#view(claimed), movedFrom: claimed.movedFrom }
  }

  async release(actor: Actor, typedName: string): Promise<DomainView> {
    return this.#view(await this.options.catalog.domains.release(this.#idOf(actor, typedName), actor.name))
  }

  /** For the operator: ends every owner's claim to the name. */
  async free(actor: Actor, typedName: string): Promise<{ domain: string; owners: string[] }> {
    requireAdmin(actor)
    const { name } = this.#idOf(actor, typedName)
    const owners = await this.options.catalog.domains.free(name, actor.name)
    return { domain: hostOfDomain(name, this.options.addresses.baseHost), owners }
  }

  /** Checks DNS now. A failed check is reported in the result, not thrown. */
  async verify(actor: Actor, typedName: string): Promise<DomainView & { check: DomainCheck }> {
    const { verifier } = this.options
    const before = await this.get(actor, typedName)
    if (!before.dns) return { ...before, check: { txtFound: [], cnameFound: null } }
    const [{ txtFound, outcome }, { routing, ...route }] = await Promise.all([
      verifier.check(before.domain),
      verifier.checkRoute(this.#idOf(actor, typedName), before.dns.cnameTarget),
    ])
    const after = await this.get(actor, typedName)
    const failed = Object.entries({ TXT: outcome, CNAME: routing }).filter(([, result]) => result === 'unanswered')
    const unanswered = failed.length > 0 ? failed.map(([type]) => type) : undefined
    return { ...after, check: { txtFound, ...route, error: after.checkError ?? undefined, unanswered } }
  }

  verifyAll(signal?: AbortSignal, budgetMs?: number): Promise<SweepReport> {
    return this.options.verifier.checkAll(signal, budgetMs)
  }

  #idOf(actor: Actor, typedName: string): DomainId {
    requireWholeAccount(actor)
    return { did: actor.did, name: parseDomainName(typedName, this.options.addresses.baseHost) }
  }

  #view(claim: Domain): DomainView {
    const { did, name, dnsId, site, verified, needsProof, checkedAt, checkError, routingWarning } = claim
    const { addresses } = this.options
    const domain = hostOfDomain(name, addresses.baseHost)
    const state = {
      site,
      verified,
      needsProof,
      url: addresses.domain(name),
      checkedAt,
      checkError,
      status: domainStatus(claim),
      checkWarning: verified ? routingWarning : null,
    }
    if (dnsId === null) return { domain, kind: 'subdomain', ...state }
    const cnameTarget = cnameTargetOf(dnsId, addresses.baseHost)
    return {
      domain,
      kind: 'custom',
      ...state,
      dns: { id: dnsId, txtName: txtNameOf(name), txtValue: did, cnameTarget },
    }
  }
}
