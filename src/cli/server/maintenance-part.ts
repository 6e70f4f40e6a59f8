import { join } from 'node:path'
import { repeatOnce } from '../../catalog/timing.ts'
import { maintenanceRoutes } from '../../control/api/maintenance.ts'
import type { ControlPart } from '../../control/control.ts'
import { createMaintenance } from '../../publish/maintenance.ts'
import { instanceDid } from '../../site/site-id.ts'
import type { Runtime } from './runtime.ts'

export function maintenancePart({ config, catalog, cold, log, teardown }: Runtime): ControlPart {
  const tempDir = join(config.dataDir, 'tmp')
  const maintenance = createMaintenance({ catalog, cold, tempDir, instanceDid: instanceDid(config.baseHost) })
  if (config.gcIntervalMs > 0) {
    const collect = async (signal: AbortSignal): Promise<void> =>
      log.info(await maintenance.collectGarbage({ signal }), 'garbage collected')
    teardown.add(repeatOnce(catalog.db.sql, 'Garbage collection', config.gcIntervalMs, log, collect).stop)
  }
  return { api: [maintenanceRoutes(maintenance)] }
}
