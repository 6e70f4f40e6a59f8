import { buffer } from 'node:stream/consumers'
import { blobKey } from '../catalog/blob-keys.ts'
import type { ReceivedBlob } from '../catalog/blobs.ts'
import type { Catalog } from '../catalog/catalog.ts'
import type { Committed, DeployFile, NewDeploy } from '../catalog/deploys.ts'
import { MAX_NOTICE_FILES, type Notices } from '../catalog/notices.ts'
import type { Source } from '../catalog/sites.ts'
import { contentTypeOf } from '../site/content-type.ts'
import type { Warning } from '../site/files.ts'
import { inspectSite } from '../site/inspect.ts'
import type { Limits } from '../site/limits.ts'
import { Refusal } from '../site/refusal.ts'
import type { SiteId } from '../site/site-id.ts'
import type { ColdStore } from '../storage/types.ts'
import { readArchive } from './archive/index.ts'
import { BlobWriter, receivedBlob } from './blob-writer.ts'
import { clashOf, quoted } from './file-path.ts'
import { type Piece, Spool } from './spool.ts'
import { Tally } from './tally.ts'

/** A file's content: bytes that have just arrived, or a blob that the owner already holds. */
export interface DraftFile {
  readonly content: Piece | ReceivedBlob
  /** Counts only where the extension tells nothing. */
  readonly declaredType?: string
}

export interface Draft
  extends Pick<NewDeploy, 'site' | 'source' | 'actor' | 'settings' | 'resettle' | 'revision' | 'precondition'> {
  /** By path, as `sitePath` spells it. */
  readonly files: ReadonlyMap<string, DraftFile>
  readonly preview?: boolean
  /** From reading the files in. */
  readonly warnings?: readonly Warning[]
  readonly signal?: AbortSignal
}

export interface Published extends Committed {
  readonly warnings: readonly Warning[]
}

export interface PublisherOptions {
  readonly catalog: Catalog
  readonly cold: ColdStore
  readonly notices?: Pick<Notices, 'give'>
  readonly tempDir: string
  readonly limits: Readonly<Record<Source, Limits>>
}

const isPiece = (content: DraftFile['content']): content is Piece => 'open' in content

function checkFiles(files: Draft['files'], limits: Limits): void {
  const tally = new Tally(limits)
  for (const [path, { content }] of files) tally.add(path, content.size)
  const clash = clashOf(files.keys())
  if (clash) {
    throw new Refusal(
      'InvalidRequest',
      `${quoted(clash.file)} is a file, and also the folder of ${quoted(clash.inside)}`,
    )
  }
}

/** The one pipeline, whatever a site's source: files, then blobs, then a manifest, then the pointer. */
export class Publisher {
  readonly limits: PublisherOptions['limits']
  readonly #writer: BlobWriter

  constructor(private readonly options: PublisherOptions) {
    this.limits = options.limits
    this.#writer = new BlobWriter(options.catalog.blobs, options.cold)
  }

  /** Lends a spool for incoming files. Its pieces can't be read once `work` has ended. */
  async withSpool<T>(work: (spool: Spool) => Promise<T>): Promise<T> {
    const spool = await Spool.open(this.options.tempDir)
    try {
      return await work(spool)
    } finally {
      await spool.close()
    }
  }

  /** Reads a tar, tar.gz or zip to its end, and lends its files to `work`. */
  withArchive<T>(
    body: AsyncIterable<Uint8Array>,
    work: (files: Map<string, Piece>, warnings: Warning[]) => Promise<T>,
    limits = this.limits.direct,
  ): Promise<T> {
    return this.withSpool(async (spool) => {
      const { files, warnings } = await readArchive(body, { spool, tempDir: this.options.tempDir, limits })
      return work(files, warnings)
    })
  }

  /** Stores blobs ahead of the deploy that will name them. */
  stage(site: SiteId, pieces: Iterable<Piece>, signal?: AbortSignal): Promise<void> {
    return this.#writer.store(site, pieces, signal)
  }

  /** Nothing is stored until the draft has passed every check, and nothing changes for visitors until all is stored. */
  async publish({ files: draftFiles, signal, ...draft }: Draft): Promise<Published> {
    const limits = this.limits[draft.source]
    checkFiles(draftFiles, limits)
    const { rules, findings } = await inspectSite({
      paths: new Set(draftFiles.keys()),
      sizeOf: (path) => draftFiles.get(path)?.content.size ?? 0,
      read: (path) => this.#read(path, draftFiles.get(path)),
      settings: draft.settings,
      limits,
    })
    const warnings = [
      ...(draft.warnings ?? []),
      ...findings.map(({ file, line, message }) => ({ file, line, message })),
    ]

    const pieces = Array.from(draftFiles.values(), (file) => file.content).filter(isPiece)
    if (pieces.length > 0) await this.stage(draft.site, pieces, signal)

    const files = Array.from(draftFiles, ([path, { content, declaredType }]) => {
      const { hash, size, utf8 } = isPiece(content) ? receivedBlob(content) : content
      return { path, hash, size, type: contentTypeOf(path, utf8 ? 'utf8' : 'other', declaredType) }
    })
    const preview = draft.preview ?? false
    if (!preview) await this.#giveNotice(draft.site, files)
    signal?.throwIfAborted()
    return {
      ...(await this.options.catalog.deploys.commit({ ...draft, files, rules, warnings, preview })),
      warnings,
    }
  }

  async #giveNotice(site: SiteId, files: readonly DeployFile[]): Promise<void> {
    const { catalog, notices } = this.options
    if (!notices) return
    const blobs = new Map((await catalog.blobs.upcoming(site, MAX_NOTICE_FILES)).map((blob) => [blob.hash, blob]))
    const upcoming = files.flatMap(({ path, hash, type }) => {
      const blob = blobs.get(hash)
      return blob ? [[path, { ...blob, type }] as const] : []
    })
    if (upcoming.length > 0) await notices.give({ site, files: upcoming.slice(0, MAX_NOTICE_FILES) })
  }

  async #read(path: string, file: DraftFile | undefined): Promise<Uint8Array> {
    if (file && isPiece(file.content)) return file.content.bytes()
    const stored = file && (await this.options.cold.read(blobKey(file.content.hash)))
    if (!stored) throw new Refusal('MissingBlobs', `The content of ${quoted(path)} is no longer stored. Deploy again.`)
    return buffer(stored)
  }
}
