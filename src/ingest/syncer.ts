import type { Logger } from 'pino'
import { Unavailable } from '../async/unavailable.ts'
import type { Admission } from '../atproto/admission.ts'
import { AccountGone } from '../atproto/errors.ts'
import type { Identities } from '../atproto/identity.ts'
import { FS, SUBFS } from '../atproto/lexicon.ts'
import { type PdsSite, readSite } from '../atproto/read-site.ts'
import { recordUri } from '../atproto/records.ts'
import type { Repos } from '../atproto/repos.ts'
import type { RecordSource } from '../atproto/site-records.ts'
import type { Catalog } from '../catalog/catalog.ts'
import { ALL_SITES } from '../catalog/sync/jobs.ts'
import { type Job, LeaseLost, type Outcome } from '../catalog/sync/queue.ts'
import type { SyncStores } from '../catalog/sync/stores.ts'
import type { Publisher } from '../publish/publisher.ts'
import { Refusal } from '../site/refusal.ts'
import { isSiteName } from '../site/site-id.ts'
import type { Source } from '../site/sources.ts'
import { Accounts } from './accounts.ts'
import { Downloader } from './downloader.ts'
import { isExplained, outcomeOf } from './outcome.ts'
import type { RelayStatuses } from './relay-statuses.ts'
import { stopServing } from './stop-serving.ts'

const SOURCE: Source = 'pds'
/** As the audit log names it. */
const ACTOR = 'pds'
/** What has been fetched is kept, so a site that needs longer finishes over several runs. */
const MAX_RUN_MINUTES = 30

export interface SyncerOptions {
  readonly catalog: Pick<Catalog, 'sites' | 'owners' | 'blobs' | 'sync'>
  readonly publisher: Publisher
  readonly repos: Repos
  readonly identities: Identities
  /** Undefined without a firehose. */
  readonly relay: RelayStatuses | undefined
  readonly admission: Admission
  readonly log: Logger
}

/** Brings the catalog up to date with a PDS. Running a job twice does no harm. */
export class Syncer {
  readonly #sync: SyncStores
  readonly #accounts: Accounts
  readonly #repos: Repos
  readonly #downloader: Downloader

  constructor(private readonly options: SyncerOptions) {
    const { sync, blobs } = options.catalog
    this.#sync = sync
    this.#accounts = new Accounts(options.catalog, options.identities, options.relay)
    this.#repos = options.repos.withIdentities(this.#accounts)
    this.#downloader = new Downloader({ ...options, repos: this.#repos, blobs, syncBlobs: sync.blobs })
  }

  /** Throws only if it was aborted, has lost its lease, or can't write to the catalog. */
  async run(job: Job, stop: AbortSignal): Promise<Outcome> {
    const log = this.options.log.child({ did: job.did, site: job.name })
    const timeLimit = new AbortController()
    const tooSlow = (): void => timeLimit.abort(new Unavailable(`The PDS took more than ${MAX_RUN_MINUTES} minutes`))
    const timer = setTimeout(tooSlow, MAX_RUN_MINUTES * 60_000)
    const signal = AbortSignal.any([stop, timeLimit.signal])
    try {
      await this.#checkAdmitted(job.did)
      await this.options.catalog.owners.checkNotTakenDown({ ...job, name: job.name || job.did })
      return await this.#accounts.withChecks(job, () =>
        job.name === ALL_SITES ? this.#syncOwner(job, signal) : this.#syncSite(job, signal, log),
      )
    } catch (thrown) {
      if (stop.aborted || thrown instanceof LeaseLost) throw thrown
      const err: unknown = timeLimit.signal.reason ?? thrown
      if (isExplained(err)) log.info({ reason: err.message }, 'Not synced')
      else log.error({ err }, 'A sync failed')
      return err instanceof AccountGone ? this.#suspend(job, err) : outcomeOf(err, job.attempts)
    } finally {
      clearTimeout(timer)
    }
  }

  /** A site that is no longer synced must not stay up: its owner could neither change nor delete it. */
  async #checkAdmitted(did: string): Promise<void> {
    const { admission } = this.options
    if (!admission.admits(did)) await stopServing(this.options.catalog, did)
    admission.check(did)
  }

  /** The job is retried, so that the account's return is noticed even without a firehose. */
  async #suspend({ did, name, attempts }: Job, gone: AccountGone): Promise<Outcome> {
    if (await stopServing(this.options.catalog, did)) return outcomeOf(gone, attempts)
    return name === ALL_SITES ? { kind: 'forget' } : { kind: 'failed', reason: gone.message }
  }

  async #syncOwner({ did, urgent }: Job, signal: AbortSignal): Promise<Outcome> {
    await this.#repos.status(did, { signal })
    await this.#accounts.serveIfActive(did)
    // Start with the sites known here, since the PDS no longer lists the deleted ones.
    const sites = [...(await this.#sync.jobs.sites(did))]
    for await (const { rkey } of this.#repos.listRecords(did, FS, { signal })) {
      if (isSiteName(rkey)) sites.push({ did, name: rkey })
    }
    await this.#sync.jobs.requestAll(sites, { background: !urgent })
    return { kind: 'forget' }
  }

  async #syncSite(job: Job, signal: AbortSignal, log: Logger): Promise<Outcome> {
    const before = await this.#sync.records.version(job)
    const found = await this.#read(job, before?.records, signal)
    if (!found) return this.#remove(job, log)
    try {
      const blobs = await this.#downloader.restoreLost(job, signal)
      if (blobs > 0) log.info({ blobs }, 'Fetched lost blobs again')
    } catch (err) {
      log.warn({ err }, 'Lost blobs were not restored')
    }
    // Not compared with the live deploy, so that a rollback holds until the next commit.
    if (found.version !== before?.revision) log.info({ deploy: await this.#publish(job, found, signal) }, 'Synced')
    return { kind: 'done' }
  }

  async #read(job: Job, previous: PdsSite['records'] | undefined, signal: AbortSignal): Promise<PdsSite | null> {
    const mounts = new Set<string>()
    const evidence = { previous, settled: job.settled ?? undefined }
    const options = { ...evidence, limits: this.options.publisher.limits.pds, signal }
    try {
      return await readSite(this.#sourceFor(job, mounts), job.did, job.name, options)
    } finally {
      if (!signal.aborted) await this.#sync.records.keepMounts(job, [...mounts])
    }
  }

  /** The repositories as one job reads them. What it learns on the way is kept even if the site is then refused. */
  #sourceFor(job: Job, mounts: Set<string>): RecordSource {
    // Called before the read, so that no later change is missed.
    const watch = async (did: string, uri: string): Promise<void> => {
      if (mounts.has(uri)) return
      mounts.add(uri)
      await this.#sync.records.addMount(job, did, uri)
    }
    return {
      status: async (did, options) => {
        if (did !== job.did) {
          // No record of an inactive account is read, but this site must be synced when the account returns.
          await watch(did, `at://${did}`)
          await this.#checkMountable(did)
          await this.#accounts.check(did)
        }
        const status = await this.#repos.status(did, options)
        if (did === job.did) await this.#accounts.serveIfActive(did)
        return status
      },
      getRecord: async (did, collection, rkey, options) => {
        if (collection === SUBFS) await watch(did, recordUri(did, collection, rkey))
        return this.#repos.getRecord(did, collection, rkey, options)
      },
    }
  }

  /** Hides the operator's reason, which is meant for the owner who was taken down, not for those who mount them. */
  async #checkMountable(did: string): Promise<void> {
    await this.options.catalog.owners.checkNotTakenDown({ did, name: did }).catch((error: unknown) => {
      if (!(error instanceof Refusal)) throw error
      throw new Refusal('TakenDown', `The site mounts a record of ${did}, which the operator has taken down`)
    })
  }

  async #publish(job: Job, found: PdsSite, signal: AbortSignal): Promise<string> {
    const { catalog, publisher } = this.options
    const { settings, warnings, version: revision, records } = found
    const site = { did: job.did, name: job.name }
    await catalog.sites.checkPublishable(site, SOURCE)
    const { deploy } = await publisher.publish({
      site,
      source: SOURCE,
      actor: ACTOR,
      files: await this.#downloader.gather(site, found.files, signal),
      settings,
      warnings,
      revision,
      signal,
      precondition: async (tx) => {
        await this.#sync.queue.fence(tx, job)
        await this.#sync.records.saveVersion(tx, site, { revision, records })
      },
    })
    return deploy
  }

  async #remove(job: Job, log: Logger): Promise<Outcome> {
    const { sites } = this.options.catalog
    if ((await sites.find(job))?.source !== SOURCE) return { kind: 'forget' }
    await this.#sync.queue.renew(job)
    try {
      await sites.remove({ did: job.did, name: job.name }, ACTOR, { source: SOURCE, keepDomains: true })
      log.info('Removed, as its record is gone')
    } catch (error) {
      if (!(error instanceof Refusal && error.code === 'NotFound')) throw error
    }
    return { kind: 'forget' }
  }
}
