import type { Sql } from '../database.ts'
import { SyncAccounts } from './accounts.ts'
import { SyncBlobs } from './blobs.ts'
import { SyncCursors } from './cursors.ts'
import { SyncJobs } from './jobs.ts'
import { SyncQueue } from './queue.ts'
import { SyncRecords } from './records.ts'

/** The state of syncing sites from their owners' PDSes. */
export interface SyncStores {
  readonly jobs: SyncJobs
  readonly queue: SyncQueue
  readonly records: SyncRecords
  readonly blobs: SyncBlobs
  readonly accounts: SyncAccounts
  readonly cursors: SyncCursors
}

export function createSyncStores(sql: Sql): SyncStores {
  const records = new SyncRecords(sql)
  return {
    jobs: new SyncJobs(sql, records),
    queue: new SyncQueue(sql),
    records,
    blobs: new SyncBlobs(sql),
    accounts: new SyncAccounts(sql),
    cursors: new SyncCursors(sql),
  }
}
