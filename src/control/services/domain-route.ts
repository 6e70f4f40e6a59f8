import type { Routing } from '../../catalog/domains/domains.ts'
import { type Dns, DnsUnanswered } from '../../net/dns.ts'

export interface Route {
  readonly routing: Routing
  readonly cnameFound: string | null
  /** Why visitors may not reach this server. */
  readonly warning?: string
}

export const cnameTargetOf = (dnsId: string, baseHost: string): string => `${dnsId}.dns.${baseHost}`

/** A DNS record, shortened and made safe to show and store. */
export const printable = (record: string): string => record.slice(0, 255).replace(/[^ -~]/g, '?')

/** Whether visitors to `domain` would arrive at `target`. */
export async function findRoute(dns: Dns, domain: string, target: string, signal?: AbortSignal): Promise<Route> {
  let cnameFound: string | null = null
  try {
    const [cname] = await dns.cname(domain, signal)
    cnameFound = cname === undefined ? null : printable(cname.toLowerCase())
    if (cnameFound === target) return { routing: 'ok', cnameFound }

    // An apex domain can't have a CNAME, so matching addresses count too.
    const theirs = await dns.addresses(domain, signal)
    const ours = theirs.length > 0 ? await dns.addresses(target, signal) : []
    if (theirs.length > 0 && theirs.every((address) => ours.includes(address))) return { routing: 'ok', cnameFound }

    const found = cnameFound ?? theirs.join(', ')
    const advice = `Expected a CNAME record to ${target}, or the same addresses, and found ${found || 'none'}`
    const warning = `${domain} ${found ? 'may' : 'does'} not lead to this server. ${advice}`
    return { routing: found ? 'elsewhere' : 'missing', cnameFound, warning }
  } catch (error) {
    if (!(error instanceof DnsUnanswered)) throw error
    return { routing: 'unanswered', cnameFound, warning: `${error.message}, so where ${domain} leads is not known.` }
  }
}
