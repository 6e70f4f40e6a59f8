import type { Domain } from '../../catalog/domains/domains.ts'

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
