import { repeatOnce } from '../../catalog/timing.ts'
import type { ControlPart } from '../../control/control.ts'
import { collectGarbage } from '../../publish/collect-garbage.ts'
import type { Runtime } from './runtime.ts'

export function maintenancePart({ config, catalog, cold, log, teardown }: Runtime): ControlPart {
  if (config.gcIntervalMs > 0) {
    const collect = async (signal: AbortSignal): Promise<void> =>
      log.info(await collectGarbage(catalog.garbage, cold, { signal }), 'garbage collected')
    teardown.add(repeatOnce(catalog.db.sql, 'Garbage collection', config.gcIntervalMs, log, collect).stop)
  }
  return {}
}
