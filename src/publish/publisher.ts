import { inTurns } from '../async/turns.ts'
import type { Catalog } from '../catalog/catalog.ts'
import { MAX_PREWARM_FILES, type PrewarmChannel } from '../catalog/changes/prewarm.ts'
import type { ReceivedBlob } from '../catalog/sites/blobs.ts'
import type { Committed, DeployFile } from '../catalog/sites/deploys.ts'
import type { Warning } from '../site/files.ts'
import type { Limits } from '../site/limits.ts'
import type { SiteId } from '../site/site-id.ts'
import type { Source } from '../site/sources.ts'
import type { ColdStore } from '../storage/types.ts'
import type { ArchiveSink } from './archive/collector.ts'
import { type Contents, readArchive } from './archive/index.ts'
import { BlobWriter, type StoreOptions } from './blobs/blob-writer.ts'
import { checkSuspects } from './blobs/check-suspects.ts'
import { type Draft, isSpooled } from './draft.ts'
import { inspectDraft } from './inspect-draft.ts'
import type { DiskGuard } from './receive/disk-guard.ts'
import { QuotaMeter } from './receive/quota-meter.ts'
import { type Spool, type SpooledFile, withSpool } from './receive/spool.ts'
import { UploadQueue, type UploadRequest, type UploadSlot } from './receive/upload-queue.ts'

/** A file's row with its indexes, in the table and in the database's log. */
const CATALOG_BYTES_PER_FILE = 700

export interface Published extends Committed {
  readonly warnings: readonly Warning[]
}

interface PublisherOptions {
  readonly catalog: Catalog
  readonly cold: ColdStore
  readonly prewarm?: Pick<PrewarmChannel, 'request'>
  /** If set, no files are received or committed unless the disk has room. */
  readonly disk?: Pick<DiskGuard, 'admit'>
  readonly tempDir: string
  readonly limits: Readonly<Record<Source, Limits>>
}

/**
 * The one pipeline for every source. A source receives its files with `withArchive` or `withSpool`, and passes them to
 * `publish` as a `Draft`. An upload first waits for its turn with `admit`.
 */
export class Publisher {
  readonly limits: PublisherOptions['limits']
  readonly #writer: BlobWriter
  readonly #uploads: UploadQueue

  constructor(private readonly options: PublisherOptions) {
    this.limits = options.limits
    this.#writer = new BlobWriter(options.catalog.blobs, options.cold, options.tempDir)
    this.#uploads = new UploadQueue(options.catalog.sites)
  }

  /** About how much this process has added to the cold tier. */
  get writtenBytes(): number {
    return this.#writer.writtenBytes
  }

  /** Refuses an upload that can't succeed whatever its files, and runs `work` once it is the upload's turn. */
  admit<T>(request: UploadRequest, source: Source, work: (slot: UploadSlot) => Promise<T>): Promise<T> {
    return this.#uploads.admit(request, source, work)
  }

  /** Runs `work` with a spool for incoming files. They can't be read once `work` has ended. */
  withSpool<T>(work: (spool: Spool) => Promise<T>): Promise<T> {
    return this.#withDiskSpace(0, () => withSpool(this.options.tempDir, work))
  }

  /** Reads a tar, tar.gz or zip to its end, and runs `work` with its files. */
  withArchive<T>(
    slot: UploadSlot,
    body: AsyncIterable<Uint8Array>,
    work: (contents: Contents) => Promise<T>,
  ): Promise<T> {
    return this.withSpool(async (spool) => {
      const { catalog, tempDir } = this.options
      const meter = new QuotaMeter({
        spool,
        blobs: catalog.blobs,
        did: slot.site.did,
        waitForLargeSlot: () => slot.waitForLargeSlot(),
      })
      const sink: ArchiveSink = {
        append: (content) => meter.append(content),
        watchZip: (bytes) => meter.watchZip(bytes),
        reserveMemory: (bytes) => slot.reserveMemory(bytes),
      }
      const limits = this.limits[slot.source]
      return work(await readArchive(slot.watch(body), { sink, tempDir, limits }))
    })
  }

  /** The blobs among `hashes` that the owner need not send again. Like `Blobs.held`, but checks suspected losses first. */
  async held(did: string, site: string | null, hashes: readonly string[]): Promise<Map<string, ReceivedBlob>> {
    const { catalog, cold } = this.options
    await checkSuspects(catalog.db.sql, cold, hashes)
    return catalog.blobs.held(did, site, hashes)
  }

  /** Stores files as blobs, which a deploy can then refer to. A blob that was lost is stored again. */
  async stage(site: SiteId, files: readonly SpooledFile[], options: StoreOptions): Promise<void> {
    const { catalog, cold } = this.options
    const hashes = files.map(({ hash }) => hash)
    await checkSuspects(catalog.db.sql, cold, hashes)
    await this.#writer.store(site, files, options)
  }

  /** Nothing is stored until the draft has passed every check, and nothing changes for visitors until all is stored. */
  publish(draft: Draft): Promise<Published> {
    return this.#withDiskSpace(draft.files.size * CATALOG_BYTES_PER_FILE, () => this.#publish(draft))
  }

  async #publish(draft: Draft): Promise<Published> {
    const { catalog, cold } = this.options
    const { site, source, signal, slot, preview = false } = draft
    const stores = { sql: catalog.db.sql, cold }
    const { files, rules, warnings, newSignatures } = await inspectDraft(draft, this.limits[source], stores)

    const spooled: SpooledFile[] = []
    await inTurns(draft.files.values(), ({ content }) => isSpooled(content) && spooled.push(content))
    if (spooled.length > 0) await this.stage(site, spooled, { signal, recheck: slot?.recheck })
    await catalog.blobs.noteSignatures(newSignatures)
    if (!preview) await this.#notifyEdges(site, files)

    signal?.throwIfAborted()
    const precondition: Draft['precondition'] = async (tx, live) => {
      await slot?.recheck(tx)
      await draft.precondition?.(tx, live)
    }
    const committed = await catalog.deploys.commit({ ...draft, files, rules, warnings, preview, precondition })
    return { ...committed, warnings }
  }

  /** Lets edges fetch the new files before the deploy goes live. */
  async #notifyEdges(site: SiteId, files: readonly DeployFile[]): Promise<void> {
    const { catalog, prewarm } = this.options
    if (!prewarm) return
    const blobs = new Map((await catalog.blobs.upcoming(site, MAX_PREWARM_FILES)).map((blob) => [blob.hash, blob]))
    const upcoming = files.flatMap(({ path, hash, type }) => {
      const blob = blobs.get(hash)
      return blob ? [[path, { ...blob, type }] as const] : []
    })
    if (upcoming.length > 0) await prewarm.request({ site, files: upcoming.slice(0, MAX_PREWARM_FILES) })
  }

  #withDiskSpace<T>(bytes: number, work: () => Promise<T>): Promise<T> {
    return this.options.disk?.admit(bytes, work) ?? work()
  }
}
