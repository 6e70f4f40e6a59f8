import { Proofs } from '../../../catalog/domains/proofs.ts'
import { repeatOnce } from '../../../catalog/schedules.ts'
import { domainRoutes } from '../../../control/api/domains.ts'
import type { ControlPart } from '../../../control/control.ts'
import { DomainVerifier } from '../../../control/services/domain-verifier.ts'
import { DomainService } from '../../../control/services/domains.ts'
import type { ControlServices } from '../../../control/services/services.ts'
import { Dns } from '../../../net/dns.ts'
import type { Runtime } from '../../runtime.ts'

export function domainService({ config, catalog, addresses, controlUrl }: Runtime): DomainService {
  const proofs = new Proofs(catalog.db, { baseHost: config.baseHost, graceMs: config.dns.graceMs })
  const verifier = new DomainVerifier(proofs, catalog.domains, new Dns(config.dns.servers), config.baseHost)
  return new DomainService({ catalog, verifier, addresses, controlHost: controlUrl.hostname })
}

export function domainsPart({ config, catalog, log, teardown }: Runtime, { domains }: ControlServices): ControlPart {
  const { intervalMs } = config.dns
  async function checkAll(signal: AbortSignal): Promise<void> {
    const report = await domains.verifyAll(signal, intervalMs)
    if (report.checked > 0) log.info(report, 'Checked domains')
  }
  if (intervalMs > 0) teardown.add(repeatOnce(catalog.db.sql, 'Checking domains', intervalMs, log, checkAll).stop)
  return { api: [domainRoutes(domains)] }
}
