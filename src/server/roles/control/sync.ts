import { SyncJobs } from '../../../catalog/sync/jobs.ts'
import { importRoutes } from '../../../control/api/import.ts'
import { syncRoutes } from '../../../control/api/sync.ts'
import type { ControlPart } from '../../../control/control.ts'
import { admissionOf } from '../../atproto.ts'
import type { Runtime } from '../../runtime.ts'

export function syncPart(runtime: Runtime): ControlPart {
  const { catalog, config, controlUrl } = runtime
  const jobs = new SyncJobs(catalog.db)
  const admission = admissionOf(runtime)
  return {
    api: [
      syncRoutes(jobs, admission),
      importRoutes({ catalog, admission, baseHost: config.baseHost, controlHost: controlUrl.hostname }),
    ],
  }
}
