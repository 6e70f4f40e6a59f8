import type { DiskGuard } from './disk-guard.ts'
import { type Draft, type Published, Publisher, type PublisherOptions } from './publisher.ts'
import type { Spool } from './spool.ts'

/** A file's row with its indexes, in the table and in the database's log. */
const CATALOG_BYTES_PER_FILE = 700

/** A publisher that takes in no files, and commits none, unless the disk has room. */
export class GuardedPublisher extends Publisher {
  constructor(
    options: PublisherOptions,
    private readonly disk: Pick<DiskGuard, 'admit'>,
  ) {
    super(options)
  }

  override withSpool<T>(work: (spool: Spool) => Promise<T>): Promise<T> {
    return this.disk.admit(0, () => super.withSpool(work))
  }

  override publish(draft: Draft): Promise<Published> {
    return this.disk.admit(draft.files.size * CATALOG_BYTES_PER_FILE, () => super.publish(draft))
  }
}
