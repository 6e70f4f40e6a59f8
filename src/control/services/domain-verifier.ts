import { inParallel } from '../../async/parallel.ts'
import type { DomainId, Domains, Routing } from '../../catalog/domains/domains.ts'
import type { Proofs } from '../../catalog/domains/proofs.ts'
import { type Dns, DnsUnanswered } from '../../net/dns.ts'
import { isDid } from '../../site/site-id.ts'
import { cnameTargetOf, findRoute, printable, type Route } from './domain-route.ts'

const CONCURRENT_CHECKS = 8
const MAX_SHOWN_RECORDS = 10

export const txtNameOf = (domain: string): string => `_wisp.${domain}`

export interface ProofCheck {
  /** The first few records, shortened and made safe to show and store. */
  readonly txtFound: string[]
  readonly outcome: 'verified' | 'unverified' | 'unanswered'
}

/** The counts cover only the domains that need a TXT record as proof. */
export interface SweepReport extends Record<'checked' | ProofCheck['outcome'], number> {
  /** How many of the served custom domains point here, elsewhere or nowhere. */
  readonly routing: Record<Routing, number>
}

/** Some DNS consoles keep the quotes that were typed around a value. */
const unquoted = (record: string): string => record.trim().replace(/^"(.*)"$/, '$1')

const unanswered = (error: unknown): DnsUnanswered | Promise<never> =>
  error instanceof DnsUnanswered ? error : Promise.reject(error)

/** Looks up who owns custom domains in DNS, and records the result in the catalog. */
export class DomainVerifier {
  constructor(
    private readonly proofs: Proofs,
    private readonly domains: Pick<Domains, 'holder'>,
    private readonly dns: Dns,
    private readonly baseHost: string,
  ) {}

  /** Checks the TXT record, and updates every owner's claim to the domain. */
  async check(domain: string, signal?: AbortSignal): Promise<ProofCheck> {
    const txtName = txtNameOf(domain)
    const answer = await this.dns.txt(txtName, signal).catch(unanswered)
    if (answer instanceof DnsUnanswered) {
      await this.proofs.record(domain, { dids: null, explain: () => `${answer.message}. Nothing has changed.` })
      return { txtFound: [], outcome: 'unanswered' }
    }
    const txtFound = answer.slice(0, MAX_SHOWN_RECORDS).map(printable)
    const found = txtFound.map((record) => JSON.stringify(record)).join(', ') || 'none'
    const isHeld = await this.proofs.record(domain, {
      dids: answer.map(unquoted).filter(isDid),
      explain: (did) => `Expected a TXT record at ${txtName} with the value "${did}", and found ${found}`,
    })
    return { txtFound, outcome: isHeld ? 'verified' : 'unverified' }
  }

  /**
   * Checks every custom domain, a few at a time. No check starts after `budgetMs`, so that rounds don't overlap;
   * the remaining domains come first in the next round. Throws once `signal` aborts.
   */
  async checkAll(signal?: AbortSignal, budgetMs = Number.POSITIVE_INFINITY): Promise<SweepReport> {
    const deadline = Date.now() + budgetMs
    const routing = { ok: 0, missing: 0, elsewhere: 0, unanswered: 0 }
    const report = { checked: 0, verified: 0, unverified: 0, unanswered: 0, routing }
    await inParallel(await this.proofs.names(), CONCURRENT_CHECKS, async ({ name, needsProof }) => {
      if (signal?.aborted || Date.now() > deadline) return
      if (needsProof) {
        const { outcome } = await this.check(name, signal)
        report[outcome]++
        report.checked++
      }
      const holder = await this.domains.holder(name)
      if (!holder?.dnsId) return
      const route = await this.checkRoute(holder, cnameTargetOf(holder.dnsId, this.baseHost), signal)
      routing[route.routing]++
    })
    signal?.throwIfAborted()
    return report
  }

  /** Looks up where a custom domain points, and stores that with the claim. It does not affect serving. */
  async checkRoute(claim: DomainId, target: string, signal?: AbortSignal): Promise<Route> {
    const route = await findRoute(this.dns, claim.name, target, signal)
    await this.proofs.recordRouting(claim, route.routing, route.warning ?? null)
    return route
  }
}
