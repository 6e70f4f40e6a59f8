import pLimit from 'p-limit'
import type { Proofs } from '../catalog/proofs.ts'
import { type Dns, DnsUnanswered } from '../net/dns.ts'
import { isDid } from '../site/site-id.ts'

const NAMES_AT_ONCE = 8
const MAX_SHOWN_RECORDS = 10

export const txtNameOf = (domain: string): string => `_wisp.${domain}`

export interface ProofCheck {
  /** Fit to be shown and stored: few, short and printable. */
  readonly txtFound: string[]
  readonly outcome: 'verified' | 'unverified' | 'unanswered'
}

export type SweepReport = Record<'checked' | ProofCheck['outcome'], number>

/** Some DNS consoles keep the quotes that were typed around a value. */
const unquoted = (record: string): string => record.trim().replace(/^"(.*)"$/, '$1')

const printable = (record: string): string => record.slice(0, 255).replace(/[^ -~]/g, '?')

const unanswered = (error: unknown): DnsUnanswered | Promise<never> =>
  error instanceof DnsUnanswered ? error : Promise.reject(error)

/** Asks DNS who owns custom domains, and has the catalog act on the answer. */
export class DomainVerifier {
  constructor(
    private readonly proofs: Proofs,
    private readonly dns: Dns,
  ) {}

  /** Settles every claim to the domain, whoever's it is. */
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
   * Checks every domain that needs proof, a few at a time. Those not begun within `budgetMs` come first in the next
   * round, so that rounds don't overlap. Throws once `signal` aborts.
   */
  async checkAll(signal?: AbortSignal, budgetMs = Number.POSITIVE_INFINITY): Promise<SweepReport> {
    const deadline = Date.now() + budgetMs
    const report = { checked: 0, verified: 0, unverified: 0, unanswered: 0 }
    const turn = pLimit(NAMES_AT_ONCE)
    const failures: unknown[] = []
    await turn.map(await this.proofs.names(), async (domain) => {
      if (signal?.aborted || failures.length > 0 || Date.now() > deadline) return
      try {
        const { outcome } = await this.check(domain, signal)
        report[outcome]++
        report.checked++
      } catch (error) {
        failures.push(error)
      }
    })
    signal?.throwIfAborted()
    if (failures.length > 0) throw failures[0]
    return report
  }

  /** The domain's CNAME, and a warning if visitors would not arrive at `target`. It is advice, and decides nothing. */
  async route(domain: string, target: string): Promise<{ cnameFound: string | null; warning?: string }> {
    const orNone = (lookup: Promise<string[]>): Promise<string[]> =>
      lookup.catch(unanswered).then((found) => (found instanceof DnsUnanswered ? [] : found))
    const [[cname], theirs, ours] = await Promise.all([
      orNone(this.dns.cname(domain)),
      orNone(this.dns.addresses(domain)),
      orNone(this.dns.addresses(target)),
    ])
    const cnameFound = cname === undefined ? null : printable(cname.toLowerCase())
    // An apex can't have a CNAME, so the same addresses will do.
    const arrives = cnameFound === target || (theirs.length > 0 && theirs.every((address) => ours.includes(address)))
    if (arrives) return { cnameFound }
    const found = cnameFound ?? (theirs.join(', ') || 'none')
    const advice = `Expected a CNAME record to ${target}, or the same addresses, and found ${found}`
    return { cnameFound, warning: `${domain} may not lead to this server. ${advice}` }
  }
}
