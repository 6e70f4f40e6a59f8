import { inParallel } from '../../async/parallel.ts'
import type { Database } from '../../catalog/database.ts'
import { type BlobUse, type KeptBlob, keptBlobs, recordIntact, usesOf } from '../../catalog/gc/kept-blobs.ts'
import { withSweepPaused } from '../../catalog/gc/sweep-pause.ts'
import type { ColdStore } from '../../storage/types.ts'
import { type BlobObject, objectsOf, type Problem, problemOf } from '../blobs/stored-objects.ts'

const READS_AT_ONCE = 8
const MAX_LISTED = 10_000

interface Fault {
  readonly form: BlobObject['form']
  readonly problem: Problem
}

export interface DamagedFile extends BlobUse {
  readonly hash: string
  readonly faults: readonly Fault[]
}

export interface VerifyReport {
  readonly blobs: number
  /** With their compressed forms. */
  readonly bytes: number
  readonly damagedBlobs: number
  /** At most 10,000 are listed. */
  readonly damagedFiles: readonly DamagedFile[]
}

async function faultsOf(cold: ColdStore, blob: KeptBlob, signal?: AbortSignal): Promise<Fault[]> {
  const faults: Fault[] = []
  for (const object of objectsOf(blob)) {
    const problem = await problemOf(cold, object, signal)
    if (problem) faults.push({ form: object.form, problem })
  }
  return faults
}

/** Reads every blob of every kept deploy, in all its forms, and records in the catalog which are whole. */
export function verifyBlobs(db: Database, cold: ColdStore, signal?: AbortSignal): Promise<VerifyReport> {
  return withSweepPaused(db, async () => {
    await cold.check({ patient: true })
    const report = { blobs: 0, bytes: 0, damagedBlobs: 0, damagedFiles: [] as DamagedFile[] }
    for await (const page of keptBlobs(db.sql)) {
      const read = await inParallel(page, READS_AT_ONCE, async (blob) => ({
        blob,
        faults: await faultsOf(cold, blob, signal),
      }))
      for (const { blob, faults } of read) {
        const isWhole = faults.length === 0
        report.blobs++
        report.bytes += objectsOf(blob).reduce((sum, { size }) => sum + size, 0)
        if (isWhole !== blob.stored) await recordIntact(db.sql, blob.hash, isWhole)
        if (isWhole) continue
        report.damagedBlobs++
        const uses = await usesOf(db.sql, blob.hash, MAX_LISTED - report.damagedFiles.length)
        report.damagedFiles.push(...uses.map((use) => ({ ...use, hash: blob.hash, faults })))
      }
    }
    return report
  })
}
