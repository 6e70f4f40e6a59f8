import type { Restored } from '../../catalog/backup/restore.ts'
import type { Catalog } from '../../catalog/catalog.ts'
import type { Usage } from '../../catalog/sites/blobs.ts'
import type { ColdStore } from '../../storage/types.ts'
import { withSpool } from '../receive/spool.ts'
import { restoreBackup } from './backup/restore.ts'
import { type BackupSink, writeBackup } from './backup/write.ts'
import { type Collected, type CollectOptions, collectGarbage } from './collect-garbage.ts'
import { type VerifyReport, verifyBlobs } from './verify.ts'

/** Only the operator may do any of this. */
const ACTOR = 'admin'

export interface Quota extends Usage {
  readonly did: string
}

/** The operator's tasks on an installation's stores. Each is safe while servers are running. */
export interface Maintenance {
  collectGarbage(options: CollectOptions): Promise<Collected>
  verify(signal?: AbortSignal): Promise<VerifyReport>
  backup(sink: BackupSink): Promise<void>
  restore(backup: AsyncIterable<Uint8Array>): Promise<Restored>
  /** Without a DID, the caller's own. */
  quota(did?: string): Promise<Quota>
  /** Null returns the owner to the default. */
  setQuota(bytes: number | null, did?: string): Promise<Quota>
}

export interface MaintenanceOptions {
  readonly catalog: Catalog
  readonly cold: ColdStore
  readonly tempDir: string
  readonly instanceDid: string
}

export function createMaintenance({ catalog, cold, tempDir, instanceDid }: MaintenanceOptions): Maintenance {
  const { db } = catalog
  const quota = async (did = instanceDid): Promise<Quota> => ({ did, ...(await catalog.blobs.usage(did)) })
  return {
    collectGarbage: (options) => collectGarbage(catalog.garbage, cold, options),
    verify: (signal) => verifyBlobs(db, cold, signal),
    backup: (sink) => withSpool(tempDir, (spool) => writeBackup(db, cold, spool, sink)),
    async restore(backup): Promise<Restored> {
      const loaded = await withSpool(tempDir, (spool) => restoreBackup({ db, cold, spool, tempDir }, backup, ACTOR))
      // A server does this when it starts, but one may be running already.
      await catalog.owners.adoptInstance(instanceDid)
      return loaded
    },
    quota,
    async setQuota(bytes, did = instanceDid): Promise<Quota> {
      await catalog.owners.setQuota(did, bytes, ACTOR)
      return quota(did)
    },
  }
}
