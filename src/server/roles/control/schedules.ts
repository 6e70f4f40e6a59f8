// Processes agree on who runs a task by its name, which is stored. So these names must not change.
import { repeat } from '../../../async/repeat.ts'
import type { Catalog } from '../../../catalog/catalog.ts'
import type { Schedules } from '../../../catalog/schedules.ts'
import type { DomainService } from '../../../control/services/domains.ts'
import type { Maintenance } from '../../../publish/maintenance/maintenance.ts'
import type { Publisher } from '../../../publish/publisher.ts'
import type { Context } from '../../context.ts'

const EARLY_CHECK_MS = 5000
const MIN_EARLY_BYTES = 16 * 1024 ** 2
const TRIM_SESSIONS_MS = 15 * 60_000
const TRIM_TRAFFIC_MS = 3_600_000

export function scheduleDomainChecks(context: Context, schedules: Schedules, domains: DomainService): void {
  const { config, log, teardown } = context
  const { intervalMs } = config.dns
  async function checkAll(signal: AbortSignal): Promise<void> {
    const report = await domains.verifyAll(signal, intervalMs)
    if (report.checked > 0) log.info(report, 'Checked domains')
  }
  if (intervalMs > 0) teardown.add(schedules.every('Checking domains', intervalMs, log, checkAll).stop)
}

export function scheduleGarbageCollection(
  { config, log, teardown }: Context,
  schedules: Schedules,
  maintenance: Maintenance,
  publisher: Pick<Publisher, 'writtenBytes'>,
): void {
  if (config.gcIntervalMs === 0) return
  const collect = async (signal: AbortSignal): Promise<void> =>
    log.info(await maintenance.collectGarbage({ signal }), 'garbage collected')
  teardown.add(schedules.every('Garbage collection', config.gcIntervalMs, log, collect).stop)

  // Deleted files cost no quota, so an owner who deploys and deletes in a loop could fill the disk between two runs.
  let bytesAtLastRun = 0
  const collectEarly = async (signal: AbortSignal): Promise<void> => {
    if (publisher.writtenBytes - bytesAtLastRun < Math.max(config.ownerQuotaBytes / 10, MIN_EARLY_BYTES)) return
    bytesAtLastRun = publisher.writtenBytes
    await collect(signal)
  }
  teardown.add(repeat('Garbage collection', EARLY_CHECK_MS, log, collectEarly).stop)
}

export function scheduleTrimming({ log, teardown }: Context, catalog: Catalog): void {
  const { schedules, sessions, oauth, traffic, fleet } = catalog
  const trimSessions = (): Promise<void> => sessions.trim().then(() => oauth.trim())
  const trimTraffic = (): Promise<void> => traffic.trim().then(() => fleet.trim())
  teardown.add(schedules.every('Removing lapsed sessions', TRIM_SESSIONS_MS, log, trimSessions).stop)
  teardown.add(schedules.every('Trimming traffic', TRIM_TRAFFIC_MS, log, trimTraffic).stop)
}
