import { join } from 'node:path'
import { repeat } from '../../../async/repeat.ts'
import { repeatOnce } from '../../../catalog/schedules.ts'
import { maintenanceRoutes } from '../../../control/api/maintenance.ts'
import type { ControlPart } from '../../../control/control.ts'
import { createMaintenance } from '../../../publish/maintenance/maintenance.ts'
import { instanceDid } from '../../../site/site-id.ts'
import type { Runtime } from '../../runtime.ts'

const EARLY_CHECK_MS = 5000
const MIN_EARLY_BYTES = 16 * 1024 ** 2

export function maintenancePart({ config, catalog, cold, publisher, log, teardown }: Runtime): ControlPart {
  const tempDir = join(config.dataDir, 'tmp')
  const maintenance = createMaintenance({ catalog, cold, tempDir, instanceDid: instanceDid(config.baseHost) })
  if (config.gcIntervalMs > 0) {
    const collect = async (signal: AbortSignal): Promise<void> =>
      log.info(await maintenance.collectGarbage({ signal }), 'garbage collected')
    teardown.add(repeatOnce(catalog.db.sql, 'Garbage collection', config.gcIntervalMs, log, collect).stop)

    // Deleted files cost no quota, so an owner who deploys and deletes in a loop could fill the disk between two runs.
    let collectedAt = 0
    const collectEarly = async (signal: AbortSignal): Promise<void> => {
      if (publisher.writtenBytes - collectedAt < Math.max(config.ownerQuotaBytes / 10, MIN_EARLY_BYTES)) return
      collectedAt = publisher.writtenBytes
      await collect(signal)
    }
    teardown.add(repeat('Garbage collection', EARLY_CHECK_MS, log, collectEarly).stop)
  }
  return { api: [maintenanceRoutes(maintenance)] }
}
