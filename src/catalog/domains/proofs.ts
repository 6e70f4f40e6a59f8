import { hostOfDomain } from '../../site/host.ts'
import { recordAudit } from '../accounts/audit.ts'
import type { Announce, Database, Transaction } from '../database.ts'
import { type Domain, type DomainId, domainChange, lockDomainName, type Routing } from './domains.ts'

const FAILURES_TO_EXPIRE = 3

/** The result of one query for a domain's TXT records. */
export interface TxtLookup {
  /** The DIDs that the records name. Null if DNS gave no answer. */
  readonly dids: readonly string[] | null
  /** The message for an owner whom the records don't name. */
  explain(did: string): string
}

interface Checked extends Domain {
  /** Whether one more check without the record ends the claim's grace period. */
  readonly expiring: boolean
}

type ProofStatus = 'proven' | 'contested' | 'unknown' | 'missing' | 'refuted'

function statusOf(claim: Checked, { dids }: TxtLookup, isTaken: boolean): ProofStatus {
  if (dids === null) return 'unknown'
  if (dids.includes(claim.did)) return isTaken ? 'contested' : 'proven'
  return dids.length > 0 || claim.expiring ? 'refuted' : 'missing'
}

/** Keeps claims to custom domains in step with what DNS says. */
export class Proofs {
  constructor(
    private readonly db: Database,
    private readonly options: { readonly baseHost: string; readonly graceMs: number },
  ) {}

  /** The custom domains, the longest unchecked first. */
  names(): Promise<{ name: string; needsProof: boolean }[]> {
    return this.db.sql<{ name: string; needsProof: boolean }[]>`
      select name, bool_or(needs_proof) as needs_proof from domains where dns_id is not null
      group by name order by min(checked_at) nulls first`
  }

  /** Notes where a claim's DNS leads. That decides nothing about who holds it. */
  async recordRouting({ did, name }: DomainId, routing: Routing, warning: string | null): Promise<void> {
    await this.db.sql`
      update domains set routing = ${routing}, routing_warning = ${warning}, checked_at = now()
      where did = ${did} and name = ${name}`
  }

  /**
   * Applies a lookup to every claim to the name, and gives whether the name has a holder afterwards. A holder loses it
   * at once if the records name only others, and after the grace period if they are gone.
   * If DNS does not answer, the holder keeps it.
   */
  record(name: string, lookup: TxtLookup): Promise<boolean> {
    return this.db.transact(async (tx, announce) => {
      await lockDomainName(tx, name)
      // The holder comes first, so that the name is free by the time a rival's turn comes.
      const claims = await tx<Checked[]>`
        select *, failed_checks + 1 >= ${FAILURES_TO_EXPIRE}
          and failing_since <= now() - make_interval(secs => ${this.options.graceMs / 1000}) as expiring
        from domains where name = ${name} order by verified desc, created_at for update`
      let isTaken = false
      for (const claim of claims) {
        const holds: boolean = claim.needsProof
          ? await this.#apply(tx, announce, claim, lookup, statusOf(claim, lookup, isTaken))
          : claim.verified
        isTaken ||= holds
      }
      return isTaken
    })
  }

  async #apply(
    tx: Transaction,
    announce: Announce,
    claim: Domain,
    lookup: TxtLookup,
    status: ProofStatus,
  ): Promise<boolean> {
    const { did, name } = claim
    const { baseHost } = this.options
    const verified = status === 'proven' || (claim.verified && status !== 'refuted')
    const problem = status === 'contested' ? `Another owner holds ${name}` : lookup.explain(did)
    const error = status === 'proven' ? null : problem
    const failures = {
      counted: tx`failed_checks = failed_checks + 1, failing_since = coalesce(failing_since, now()),`,
      cleared: tx`failed_checks = 0, failing_since = null,`,
    }
    await tx`
      update domains set ${status === 'unknown' ? tx`` : failures[verified && error ? 'counted' : 'cleared']}
        verified = ${verified}, checked_at = now(), check_error = ${error}, check_unanswered = ${status === 'unknown'}
      where did = ${did} and name = ${name}`
    if (verified !== claim.verified) {
      const entry = verified ? { action: 'domain.verify' } : { action: 'domain.lapse', detail: { reason: error } }
      await recordAudit(tx, { did, actor: 'dns', subject: hostOfDomain(name, baseHost), ...entry })
      announce(domainChange(claim, baseHost))
    }
    return verified
  }
}
