import { setTimeout as sleep } from 'node:timers/promises'
import type { Session } from '../../atproto/session.ts'
import type { SettingsChange } from '../../atproto/settings-record.ts'
import type { Catalog } from '../../catalog/catalog.ts'
import type { SyncJobs } from '../../catalog/sync/jobs.ts'
import type { Contents } from '../../publish/archive/index.ts'
import type { DirectPublisher } from '../../publish/direct.ts'
import { inspectRules } from '../../publish/inspect-draft.ts'
import type { Published, Publisher } from '../../publish/publisher.ts'
import type { UploadSlot } from '../../publish/receive/upload-queue.ts'
import type { Warning } from '../../site/files.ts'
import type { Limits } from '../../site/limits.ts'
import type { Rules } from '../../site/manifest.ts'
import { Refusal } from '../../site/refusal.ts'
import type { SiteId } from '../../site/site-id.ts'
import { isOnPds, SOURCES, type Source } from '../../site/sources.ts'
import { type Actor, uploadBy } from '../actor.ts'
import type { SiteService } from '../services/sites.ts'
import type { OwnerAccounts } from './auth/owner-accounts.ts'
import { explainRateLimit, waitOutBriefly } from './pds-rate-limit.ts'
import { isSyncing, type SiteState, sourceOfNewSite } from './site-state.ts'
import { type Question, questionAbout } from './upload/question.ts'
import { tidyArchive } from './upload/tidy.ts'

/** After this long the request returns, and the site's page shows the sync as in progress. */
const SYNC_WAIT_MS = 15_000
const SYNC_POLL_MS = 150
/** An upload shows its progress, and can wait out the reference PDS's five-minute limit. A form can't. */
const UPLOAD_MAX_WAIT_MS = 6 * 60_000
const FORM_MAX_WAIT_MS = 10_000
const STEPS = { compare: 'Comparing with your PDS', upload: 'Sending to your PDS' }

export interface Step {
  readonly step: string
  /** In bytes. Absent if the progress is unknown. */
  readonly done?: number
  readonly total?: number
}

export interface Upload {
  readonly site: SiteId
  readonly actor: Actor
  readonly body: AsyncIterable<Uint8Array>
  /** Whether to unwrap the archive and apply ignore rules. False if the browser packed it from chosen files. */
  readonly tidy: boolean
  /** Warnings about the files that the browser left out. */
  readonly warnings: readonly Warning[]
  readonly preview: boolean
  /** Whether to stop with a question if the files look like a mistake. */
  readonly ask: boolean
  readonly signal: AbortSignal
  /** Not called until the whole body has been read. */
  readonly report: (step: Step) => void
}

interface SiteEditorOptions {
  readonly catalog: Pick<Catalog, 'sites' | 'serving'>
  readonly publisher: Publisher
  readonly direct: Pick<DirectPublisher, 'fromContents'>
  readonly sites: SiteService
  readonly syncs: SyncJobs
  readonly owners: () => Promise<OwnerAccounts>
}

type PdsWriter = typeof import('../../atproto/write-site.ts')
type PdsWork = (pds: PdsWriter, session: Session) => Promise<unknown>

/** Changes a site at its source: here for a direct site, and otherwise at its owner's PDS, which is then synced. */
export class SiteEditor {
  constructor(private readonly options: SiteEditorOptions) {}

  /** The source and limits that apply to an upload. Throws if the site can't accept any upload. */
  async destination(actor: Actor, site: SiteId): Promise<{ source: Source; limits: Limits; exists: boolean }> {
    const { catalog, publisher } = this.options
    const existing = await catalog.sites.find(site)
    const source = existing?.source ?? sourceOfNewSite(actor)
    await catalog.sites.checkPublishable(site, source)
    return { source, limits: publisher.limits[source], exists: existing !== undefined }
  }

  /** What to ask the owner before these files go live. */
  async question(site: SiteId, paths: ReadonlySet<string>, rules?: Rules): Promise<Question | undefined> {
    const { sites, serving } = this.options.catalog
    const id = (await sites.find(site))?.liveDeploy
    return questionAbout(paths, id ? await serving.manifest(id) : null, rules?.redirects)
  }

  /** Returns a direct deploy's ID. For a PDS it returns the upload's warnings, which the synced deploy won't have. */
  async upload(upload: Upload): Promise<Partial<Published> & { question?: Question }> {
    const { site, actor, preview, signal } = upload
    const { source, limits } = await this.destination(actor, site)
    if (preview && !SOURCES[source].hasPreviews) {
      throw new Refusal('InvalidRequest', 'A site on a PDS has no previews: what is written there goes live')
    }
    const { publisher, direct } = this.options
    return this.admit(upload, source, (slot) =>
      publisher.withArchive(slot, upload.body, async ({ files, warnings }) => {
        const received = { files, warnings: [...upload.warnings, ...warnings] }
        const contents = upload.tidy ? await tidyArchive(site.did, received) : received
        // Always check before writing to a PDS: files there are public even if this host then refuses the site.
        const rules = upload.ask || isOnPds(source) ? await inspectRules(contents.files, limits, slot) : undefined
        const question = upload.ask && (await this.question(site, new Set(contents.files.keys()), rules))
        if (question) return { question }
        if (isOnPds(source)) {
          // A direct deploy rechecks access in its transaction. A PDS has none, so recheck just before writing.
          await slot.recheck()
          await this.#sendToPds(upload, contents, limits)
          return { warnings: contents.warnings }
        }
        const request = { ...uploadBy(actor, site), preview, signal }
        const { deploy, unchanged } = await direct.fromContents(request, slot, contents)
        return { deploy, unchanged }
      }),
    )
  }

  /** Runs `work` once it is this upload's turn. */
  admit<T>(
    { site, actor, signal }: Pick<Upload, 'site' | 'actor' | 'signal'>,
    source: Source,
    work: (slot: UploadSlot) => Promise<T>,
  ): Promise<T> {
    return this.options.publisher.admit({ site, confirm: actor.confirm, signal }, source, work)
  }

  async changeSettings(site: SiteState, change: SettingsChange, actor: Actor): Promise<void> {
    if (!isOnPds(site.source)) return void (await this.options.sites.changeSettings(actor, site.name, change))
    const waitOut = waitOutBriefly({ maxWaitMs: FORM_MAX_WAIT_MS })
    await this.#atPds(site, (pds, session) => pds.writeSettings(session, site.name, change, { waitOut }))
    await this.sync(site)
  }

  async remove(site: SiteState, actor: Actor): Promise<void> {
    if (!isOnPds(site.source)) return this.options.sites.remove(actor, site.name)
    const waitOut = waitOutBriefly({ maxWaitMs: FORM_MAX_WAIT_MS })
    await this.#atPds(site, (pds, session) => pds.deleteSite(session, site.name, { waitOut }))
    await this.options.sites.remove(actor, site.name).catch((error) => {
      // The site was never synced, or the firehose has already deleted it.
      if (!(error instanceof Refusal && error.code === 'NotFound')) throw error
    })
    await this.sync(site)
  }

  /** Requests a sync and waits a while for it. Returns whether it succeeded in that time. */
  async sync({ did, name }: SiteId): Promise<boolean> {
    const { syncs } = this.options
    await syncs.request({ did, name })
    const deadline = Date.now() + SYNC_WAIT_MS
    for (;;) {
      const status = await syncs.status({ did, name })
      if (!isSyncing(status) || Date.now() > deadline) return status?.state === 'done'
      await sleep(SYNC_POLL_MS)
    }
  }

  async #sendToPds({ site, signal, report }: Upload, contents: Contents, limits: Limits): Promise<void> {
    const files = Array.from(contents.files, ([path, file]) => ({ path, size: file.size, open: () => file.open() }))
    const write: PdsWork = (pds, session) =>
      pds.writeSite(session, site.name, files, {
        limits,
        signal,
        waitOut: waitOutBriefly({ maxWaitMs: UPLOAD_MAX_WAIT_MS, signal, onWait: (step) => report({ step }) }),
        onProgress: ({ phase, doneBytes, totalBytes }) =>
          report({ step: STEPS[phase], done: doneBytes, total: totalBytes }),
      })
    const advice = `The files that were sent are kept, and you can send the rest from your own machine with "fenlight deploy ${site.did} --site ${site.name} --path <folder>"`
    await this.#atPds(site, write, advice)
    report({ step: 'Going live' })
    await this.sync(site)
  }

  async #atPds(site: SiteId, work: PdsWork, adviceIfLimited?: string): Promise<void> {
    const [owners, pds] = await Promise.all([this.options.owners(), import('../../atproto/write-site.ts')])
    await owners
      .asOwner(site.did, (session) => work(pds, session))
      .catch((error) => explainRateLimit(error, adviceIfLimited))
  }
}
