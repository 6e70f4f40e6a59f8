import type { Logger } from 'pino'
import { LRU } from 'tiny-lru'
import type { SyncJobs } from '../../catalog/sync/jobs.ts'
import { type SiteId, siteKey } from '../../site/site-id.ts'
import type { Validity } from '../validity.ts'
import { validFor } from '../validity.ts'

const MAX_SITES = 100_000

/** Syncs each visited site once per interval, to catch changes that the firehose missed. */
export class Rechecks {
  readonly #noted = new LRU<Validity>(MAX_SITES)

  constructor(
    private readonly jobs: Pick<SyncJobs, 'recheck'>,
    private readonly intervalMs: number,
    private readonly log: Logger,
  ) {}

  /** Does not wait. The result goes stale when the next recheck is due. */
  visited(site: SiteId): Validity {
    const noted = this.#noted.get(siteKey(site))
    if (noted && !noted.stale) return noted
    // Half the interval, or the sync from the previous visit would count as too recent.
    this.jobs.recheck(site, this.intervalMs / 2).catch((err: unknown) => this.log.debug({ err }, 'A recheck was lost'))
    const validity = validFor(this.intervalMs)
    this.#noted.set(siteKey(site), validity)
    return validity
  }
}
