import type { Domain, Routing } from '../../catalog/domains.ts'

export type DomainStatus =
  'active' | 'pending' | 'at-risk' | 'dns-unchecked' | 'dns-missing' | 'dns-elsewhere' | 'dns-unanswered'

/** What the last check says of a domain, the gravest first. A resolver's failure is never a missing record. */
export function domainStatus({
  dnsId,
  verified,
  needsProof,
  checkError,
  checkUnanswered,
  routing,
}: Domain): DomainStatus {
  if (dnsId === null) return 'active'
  if (checkUnanswered) return 'dns-unanswered'
  if (!verified) return 'pending'
  if (needsProof && checkError) return 'at-risk'
  return routing === 'ok' ? 'active' : `dns-${routing ?? 'unchecked'}`
}

/** A sentence on where the served domains lead, or nothing if there are none. */
export function describeRouting({ ok, missing, elsewhere, unanswered }: Record<Routing, number>): string {
  if (ok + missing + elsewhere + unanswered === 0) return ''
  return `Served domains: ${ok} leading here, ${elsewhere} elsewhere, ${missing} nowhere, ${unanswered} unanswered.`
}
