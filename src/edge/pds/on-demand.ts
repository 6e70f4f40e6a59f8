import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { LRU } from 'tiny-lru'
import { SingleFlight } from '../../async/single-flight.ts'
import { within } from '../../async/timeouts.ts'
import { TokenBucket } from '../../async/token-bucket.ts'
import { Unavailable } from '../../async/unavailable.ts'
import { AccountGone } from '../../atproto/errors.ts'
import { FS } from '../../atproto/lexicon.ts'
import type { PdsFile } from '../../atproto/pds-file.ts'
import { refetch } from '../../atproto/refetch.ts'
import type { Repos } from '../../atproto/repos.ts'
import type { Catalog } from '../../catalog/catalog.ts'
import type { SyncBlobs } from '../../catalog/sync/blobs.ts'
import type { SyncJobs, SyncStatus } from '../../catalog/sync/jobs.ts'
import type { Content } from '../../site/files.ts'
import { Refusal } from '../../site/refusal.ts'
import { type SiteId, siteKey } from '../../site/site-id.ts'

const MAX_MISSES = 50_000
const MISSING_MS = 30_000
/** A site that was refused may be costly to refuse, so visitors can't have that repeated sooner. */
const REFUSED_MS = 5 * 60_000
/** After this a visitor gets a 503, and the sync goes on. */
const VISITOR_WAIT_MS = 15_000
const FIRST_POLL_MS = 50
const LAST_POLL_MS = 1000

const wasJustRefused = ({ state, finishedAt }: SyncStatus): boolean =>
  state === 'failed' && Date.now() - Number(finishedAt) < REFUSED_MS

function unavailable(what: string): (cause: unknown) => never {
  return (cause) => {
    throw cause instanceof Unavailable ? cause : new Unavailable(`${what} can't be fetched from its PDS`, { cause })
  }
}

/** What visitors can make an edge ask of a PDS, at a bounded rate. Throws `Unavailable` if it can't know. */
export class OnDemand {
  readonly #jobs: SyncJobs
  readonly #blobs: SyncBlobs
  readonly #missing = new LRU<true>(MAX_MISSES, MISSING_MS)
  readonly #underWay = new SingleFlight<boolean>()
  readonly #discoveries = new TokenBucket({ perSecond: 5, burst: 50 })
  readonly #downloads = new TokenBucket({ perSecond: 50, burst: 500 })

  constructor(
    private readonly catalog: Pick<Catalog, 'owners' | 'sync'>,
    private readonly repos: Repos,
  ) {
    this.#jobs = catalog.sync.jobs
    this.#blobs = catalog.sync.blobs
  }

  /** Has ingest sync the site if its record exists. True once it is in the catalog. */
  async discover(site: SiteId): Promise<boolean> {
    const key = siteKey(site)
    if (this.#missing.get(key)) return false
    const discover = async (): Promise<boolean> => {
      if (!this.#discoveries.take()) throw new Unavailable('Too many unknown sites are being asked for')
      return within(VISITOR_WAIT_MS, this.#discover(site, AbortSignal.timeout(VISITOR_WAIT_MS)))
    }
    const found = await this.#underWay.run(discover, key).catch(unavailable(key))
    if (!found) this.#missing.set(key, true)
    return found
  }

  /** Also has ingest put the content back in the cold tier, which an edge never writes to. */
  async fetchFile(site: SiteId, content: Content): Promise<Readable | undefined> {
    if (!this.#downloads.take()) throw new Unavailable('Too many files are being fetched from PDSes')
    const lookUp = within(VISITOR_WAIT_MS, this.#blobs.origins<PdsFile>(site.did, content.hash))
    const origins = await lookUp.catch(unavailable(content.hash))
    const bytes = await refetch(this.repos, origins, content).catch(unavailable(content.hash))
    if (!bytes) return undefined
    // If the report fails, the next visit makes it.
    this.#reportLost(site, content).catch(() => {})
    return Readable.from(bytes, { objectMode: false })
  }

  async #reportLost(site: SiteId, { hash }: Content): Promise<void> {
    if (await this.#blobs.reportLost(site.did, hash)) await this.#jobs.request(site, { background: true })
    else await this.#jobs.recheck(site, MISSING_MS)
  }

  async #discover(site: SiteId, signal: AbortSignal): Promise<boolean> {
    const before = await this.#jobs.status(site)
    const isQueued = before !== undefined && (before.state === 'running' || before.nextTryAt !== null)
    try {
      await this.catalog.owners.checkNotTakenDown(site)
      if (await this.catalog.sync.accounts.takedown(site.did)) return false
      if (!isQueued) {
        // Asked here, so that made-up names leave nothing in the queue.
        if ((before && wasJustRefused(before)) || !(await this.#hasRecord(site, signal))) return false
        await this.#jobs.request(site)
      }
    } catch (error) {
      if (error instanceof Refusal || error instanceof AccountGone) return false
      throw error
    }
    return this.#awaitSync(site, signal)
  }

  async #hasRecord({ did, name }: SiteId, signal: AbortSignal): Promise<boolean> {
    await this.repos.status(did, { signal })
    return (await this.repos.getRecord(did, FS, name, { signal })) !== null
  }

  async #awaitSync(site: SiteId, signal: AbortSignal): Promise<boolean> {
    for (let pauseMs = FIRST_POLL_MS; ; pauseMs = Math.min(pauseMs * 1.3, LAST_POLL_MS)) {
      const status = await this.#jobs.status(site)
      if (!status || status.state === 'done') return status !== undefined
      if (status.state === 'failed') {
        if (status.nextTryAt === null) return false
        throw new Unavailable(`${siteKey(site)} is not synced yet: ${status.reason}`)
      }
      await sleep(pauseMs, undefined, { signal })
    }
  }
}
