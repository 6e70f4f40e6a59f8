import type { Operators } from '../../catalog/accounts/operators.ts'
import type { Sessions } from '../../catalog/accounts/sessions.ts'
import type { Catalog } from '../../catalog/catalog.ts'
import type { Fleet } from '../../catalog/monitoring/fleet.ts'
import type { Overview } from '../../catalog/monitoring/overview.ts'
import type { Traffic } from '../../catalog/monitoring/traffic.ts'
import type { DeployFiles } from '../../catalog/sites/deploy-files.ts'
import type { SyncJobs } from '../../catalog/sync/jobs.ts'
import type { FailureLimit } from '../../net/failure-limit.ts'
import type { Addresses } from '../addresses.ts'
import type { ControlServices } from '../services/services.ts'
import type { Cookies } from './auth/cookies.ts'
import type { OwnerAccounts } from './auth/owner-accounts.ts'
import type { Instance } from './instance.ts'
import type { SiteEditor } from './site-editor.ts'

/** The dashboard's dependencies. Each group of routes picks the ones that it uses. */
export interface Services extends ControlServices {
  readonly instance: Instance
  readonly catalog: Pick<Catalog, 'audit' | 'blobs' | 'serving'>
  readonly addresses: Addresses
  readonly editor: SiteEditor
  readonly files: DeployFiles
  readonly syncs: SyncJobs
  readonly traffic: Traffic
  readonly fleet: Fleet
  readonly overview: Overview
  readonly sessions: Sessions
  readonly cookies: Cookies
  readonly operators: Operators
  readonly failures: FailureLimit
  /** Loads the OAuth library at the first call. */
  readonly owners: () => Promise<OwnerAccounts>
}
