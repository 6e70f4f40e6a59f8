import type { Logger } from 'pino'
import { LRU } from 'tiny-lru'
import type { SyncJobs } from '../../catalog/sync/jobs.ts'
import { type SiteId, siteKey } from '../../site/site-id.ts'
import type { Validity } from '../validity.ts'
import { validFor } from '../validity.ts'

const MAX_SITES = 100_000

/** Has each site that is being visited synced once in every interval, for the changes that no firehose tells of. */
export class Rechecks {
  readonly #noted = new LRU<Validity>(MAX_SITES)

  constructor(
    private readonly jobs: Pick<SyncJobs, 'recheck'>,
    private readonly intervalMs: number,
    private readonly log: Logger,
  ) {}

  /** Returns at once. The result goes stale when the next visit is worth noting. */
  visited(site: SiteId): Validity {
    const noted = this.#noted.get(siteKey(site))
    if (noted && !noted.stale) return noted
    // Half, or the sync that the last visit asked for would count as too recent.
    this.jobs.recheck(site, this.intervalMs / 2).catch((err: unknown) => this.log.debug({ err }, 'A recheck was lost'))
    const validity = validFor(this.intervalMs)
    this.#noted.set(siteKey(site), validity)
    return validity
  }
}
