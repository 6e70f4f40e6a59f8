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
const LANES = 4
/** A lane stores what it has this often, so that an interrupted sync resumes. */
const BATCH_FILES = 50
const BATCH_BYTES = 32 * 1024 ** 2

export interface DownloaderOptions {
  readonly repos: Pick<Repos, 'getBlob'>
  readonly publisher: Publisher
  readonly blobs: Pick<Blobs, 'room' | 'unownedBytes'>
  readonly seen: SyncBlobs
}

/** A blob, and the files that are made of it. */
interface Wanted {
  readonly key: string
  readonly origin: PdsFile
  readonly files: PdsFile[]
}

interface Download {
  readonly site: SiteId
  /** Taken from the end, by every lane. */
  readonly queue: Wanted[]
  /** Throws once the site is past a limit. */
  readonly accept: (wanted: Wanted, content: ReceivedBlob) => void
  readonly signal: AbortSignal
}

function byBlob(files: readonly PdsFile[]): Wanted[] {
  const blobs = new Map<string, Wanted>()
  for (const file of files) {
    const key = `${file.did}/${contentKey(file)}`
    const wanted = blobs.get(key) ?? { key, origin: file, files: [] }
    wanted.files.push(file)
    blobs.set(key, wanted)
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
    const accept: Download['accept'] = (wanted, content) => {
      for (const file of wanted.files) {
        counter.add(file.path, content.size)
        gathered.set(sitePath(file.path), { content, declaredType: declaredType(file) })
      }
    }

    const blobs = byBlob(files)
    const held = await this.#held(site.did, blobs)
    await inTurns(blobs, (wanted) => {
      const content = held.get(wanted.key)
      if (content) accept(wanted, content)
    })
    const queue = blobs.filter(({ key }) => !held.has(key)).reverse()
    const lanes = queue.slice(0, LANES).map(() => ({ site, queue, accept, signal }))
    await inParallel(lanes, LANES, (download) => this.#runLane(download))
    return gathered
  }

  /** Stores again what is known to be lost, and gives how many blobs that was. */
  async restoreLost(site: SiteId, signal: AbortSignal): Promise<number> {
    const { repos, publisher, seen } = this.options
    const doubtful = await seen.doubtful(site)
    const held = await publisher.held(
      site.did,
      null,
      doubtful.map(({ hash }) => hash),
    )
    const found = [...doubtful.filter(({ hash }) => !held.has(hash)), ...(await seen.takeLost(site.did))]
    const lost = [...new Map(found.map((content) => [content.hash, content])).values()]
    await inParallel(lost, LANES, (content) =>
      publisher.withSpool(async (spool) => {
        const bytes = await refetch(repos, await seen.origins<PdsFile>(site.did, content.hash), content, signal)
        if (!bytes) return
        const piece = await spool.append(bytes)
        await seen.markUnstored(content.hash)
        await publisher.stage(site, [piece], { signal })
      }),
    )
    return lost.length
  }

  async #held(did: string, wanted: readonly Wanted[]): Promise<Map<string, ReceivedBlob | undefined>> {
    const keys = wanted.map(({ key }) => key)
    const hashes = await this.options.seen.hashes(did, keys)
    const byHash = await this.options.publisher.held(did, null, [...hashes.values()])
    return new Map([...hashes].filter(([, hash]) => byHash.has(hash)).map(([key, hash]) => [key, byHash.get(hash)]))
  }

  async #runLane(download: Download): Promise<void> {
    try {
      while (download.queue.length > 0)
        await this.options.publisher.withSpool((spool) => this.#runBatch(download, spool))
    } catch (error) {
      // The other lanes end after the file that they are on.
      download.queue.length = 0
      throw error
    }
  }

  async #runBatch(download: Download, spool: Spool): Promise<void> {
    const { queue, accept, signal } = download
    const { repos, publisher, blobs } = this.options
    const meter = new QuotaMeter({ spool, blobs, did: download.site.did })
    const batch = new Map<Wanted, SpooledFile>()
    try {
      for (let bytes = 0; batch.size < BATCH_FILES && bytes < BATCH_BYTES; ) {
        const wanted = queue.pop()
        if (!wanted) break
        const maxBytes = publisher.limits.pds.fileBytes
        const piece = await meter.append(openFile(repos, wanted.origin, { maxBytes, signal }))
        accept(wanted, receivedBlob(piece))
        batch.set(wanted, piece)
        bytes += piece.size
      }
    } catch (error) {
      queue.length = 0
      // Or a PDS that allows only a few blobs at a time would never be got through.
      if (error instanceof Unavailable) await this.#store(download, batch)
      throw error
    }
    await this.#store(download, batch)
  }

  async #store({ site, signal }: Download, batch: ReadonlyMap<Wanted, SpooledFile>): Promise<void> {
    if (batch.size === 0) return
    await this.options.publisher.stage(site, [...batch.values()], { signal })
    const blobs = Array.from(batch, ([{ key, origin }, { hash }]) => ({ key, hash, origin }))
    await this.options.seen.remember(site.did, blobs)
  }
}
