import { inParallel } from '../async/parallel.ts'
import { inTurns } from '../async/turns.ts'
import { Unavailable } from '../async/unavailable.ts'
import { openFile } from '../atproto/open-file.ts'
import { contentKey, declaredType, type PdsFile } from '../atproto/pds-file.ts'
import { refetch } from '../atproto/refetch.ts'
import type { Repos } from '../atproto/repos.ts'
import type { Blobs, ReceivedBlob } from '../catalog/sites/blobs.ts'
import type { SyncBlobs } from '../catalog/sync/blobs.ts'
import { receivedBlob } from '../publish/blobs/blob-writer.ts'
import type { DraftFile } from '../publish/draft.ts'
import { sitePath } from '../publish/files/file-path.ts'
import { LimitCounter } from '../publish/files/limit-counter.ts'
import type { Publisher } from '../publish/publisher.ts'
import { QuotaMeter } from '../publish/receive/quota-meter.ts'
import type { Spool, SpooledFile } from '../publish/receive/spool.ts'
import type { SiteId } from '../site/site-id.ts'

/** Downloads at once for one site. Each has a spool, since a spool takes one file at a time. */
const CONCURRENCY = 4
/** Downloads are stored in batches of this size, so that an interrupted sync can resume. */
const BATCH_FILES = 50
const BATCH_BYTES = 32 * 1024 ** 2

export interface DownloaderOptions {
  readonly repos: Pick<Repos, 'getBlob'>
  readonly publisher: Publisher
  readonly blobs: Pick<Blobs, 'room' | 'unownedBytes'>
  readonly syncBlobs: SyncBlobs
}

/** A blob, and the files that are made of it. */
interface SiteBlob {
  readonly key: string
  readonly origin: PdsFile
  readonly files: PdsFile[]
}

interface Download {
  readonly site: SiteId
  /** Taken from the end, by every worker. */
  readonly queue: SiteBlob[]
  /** Throws once the site is past a limit. */
  readonly accept: (blob: SiteBlob, content: ReceivedBlob) => void
  readonly signal: AbortSignal
}

function byBlob(files: readonly PdsFile[]): SiteBlob[] {
  const blobs = new Map<string, SiteBlob>()
  for (const file of files) {
    const key = `${file.did}/${contentKey(file)}`
    const blob = blobs.get(key) ?? { key, origin: file, files: [] }
    blob.files.push(file)
    blobs.set(key, blob)
  }
  return [...blobs.values()]
}

/** Brings the blobs of a site from its PDS into the cold tier. */
export class Downloader {
  constructor(private readonly options: DownloaderOptions) {}

  /** The files, ready to publish. Only blobs that the owner does not hold yet are fetched. */
  async gather(site: SiteId, files: readonly PdsFile[], signal: AbortSignal): Promise<Map<string, DraftFile>> {
    const counter = new LimitCounter(this.options.publisher.limits.pds)
    const gathered = new Map<string, DraftFile>()
    const accept: Download['accept'] = (blob, content) => {
      for (const file of blob.files) {
        counter.add(file.path, content.size)
        gathered.set(sitePath(file.path), { content, declaredType: declaredType(file) })
      }
    }

    const blobs = byBlob(files)
    const held = await this.#held(site.did, blobs)
    await inTurns(blobs, (blob) => {
      const content = held.get(blob.key)
      if (content) accept(blob, content)
    })
    const queue = blobs.filter(({ key }) => !held.has(key)).reverse()
    const workers = queue.slice(0, CONCURRENCY).map(() => ({ site, queue, accept, signal }))
    await inParallel(workers, CONCURRENCY, (download) => this.#runWorker(download))
    return gathered
  }

  /** Stores again what is known to be lost, and gives how many blobs that was. */
  async restoreLost(site: SiteId, signal: AbortSignal): Promise<number> {
    const { repos, publisher, syncBlobs } = this.options
    const lostOrSuspect = await syncBlobs.lostOrSuspect(site)
    const held = await publisher.held(
      site.did,
      null,
      lostOrSuspect.map(({ hash }) => hash),
    )
    const found = [...lostOrSuspect.filter(({ hash }) => !held.has(hash)), ...(await syncBlobs.takeLost(site.did))]
    const lost = [...new Map(found.map((content) => [content.hash, content])).values()]
    await inParallel(lost, CONCURRENCY, (content) =>
      publisher.withSpool(async (spool) => {
        const bytes = await refetch(repos, await syncBlobs.origins<PdsFile>(site.did, content.hash), content, signal)
        if (!bytes) return
        const spooled = await spool.append(bytes)
        await syncBlobs.markUnstored(content.hash)
        await publisher.stage(site, [spooled], { signal })
      }),
    )
    return lost.length
  }

  async #held(did: string, blobs: readonly SiteBlob[]): Promise<Map<string, ReceivedBlob | undefined>> {
    const keys = blobs.map(({ key }) => key)
    const hashes = await this.options.syncBlobs.hashes(did, keys)
    const byHash = await this.options.publisher.held(did, null, [...hashes.values()])
    return new Map([...hashes].filter(([, hash]) => byHash.has(hash)).map(([key, hash]) => [key, byHash.get(hash)]))
  }

  async #runWorker(download: Download): Promise<void> {
    try {
      while (download.queue.length > 0)
        await this.options.publisher.withSpool((spool) => this.#runBatch(download, spool))
    } catch (error) {
      // The other workers stop after their current file.
      download.queue.length = 0
      throw error
    }
  }

  async #runBatch(download: Download, spool: Spool): Promise<void> {
    const { queue, accept, signal } = download
    const { repos, publisher, blobs } = this.options
    const meter = new QuotaMeter({ spool, blobs, did: download.site.did })
    const batch = new Map<SiteBlob, SpooledFile>()
    try {
      for (let bytes = 0; batch.size < BATCH_FILES && bytes < BATCH_BYTES; ) {
        const blob = queue.pop()
        if (!blob) break
        const maxBytes = publisher.limits.pds.fileBytes
        const spooled = await meter.append(openFile(repos, blob.origin, { maxBytes, signal }))
        accept(blob, receivedBlob(spooled))
        batch.set(blob, spooled)
        bytes += spooled.size
      }
    } catch (error) {
      queue.length = 0
      // Keep the partial batch. Otherwise a sync from a PDS with a low rate limit would never make progress.
      if (error instanceof Unavailable) await this.#store(download, batch)
      throw error
    }
    await this.#store(download, batch)
  }

  async #store({ site, signal }: Download, batch: ReadonlyMap<SiteBlob, SpooledFile>): Promise<void> {
    if (batch.size === 0) return
    await this.options.publisher.stage(site, [...batch.values()], { signal })
    const blobs = Array.from(batch, ([{ key, origin }, { hash }]) => ({ key, hash, origin }))
    await this.options.syncBlobs.remember(site.did, blobs)
  }
}
