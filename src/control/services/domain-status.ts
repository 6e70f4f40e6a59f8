import type { Domain, Routing } from '../../catalog/domains/domains.ts'

export type DomainStatus =
  'active' | 'pending' | 'at-risk' | 'dns-unchecked' | 'dns-missing' | 'dns-elsewhere' | 'dns-unanswered'

/** The most serious finding of the last check. A resolver's failure never counts as a missing record. */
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

/** Summarises where the served domains point. Empty if there are none. */
export function describeRouting({ ok, missing, elsewhere, unanswered }: Record<Routing, number>): string {
  if (ok + missing + elsewhere + unanswered === 0) return ''
  return `Served domains: ${ok} leading here, ${elsewhere} elsewhere, ${missing} nowhere, ${unanswered} unanswered.`
}
