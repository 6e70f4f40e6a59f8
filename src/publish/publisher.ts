import { buffer } from 'node:stream/consumers'
import { inTurns } from '../async/turns.ts'
import type { Catalog } from '../catalog/catalog.ts'
import { MAX_NOTICE_FILES, type Notices } from '../catalog/changes/notices.ts'
import { objectOf } from '../catalog/sites/blob-keys.ts'
import type { ReceivedBlob } from '../catalog/sites/blobs.ts'
import type { Committed, DeployFile, NewDeploy, NewFile } from '../catalog/sites/deploys.ts'
import type { Source } from '../site/sources.ts'
import { reportSuspect } from '../catalog/sites/suspect-blobs.ts'
import { findBuildHashed } from '../site/build-hash.ts'
import { contentTypeOf, decodedTypeOf } from '../site/content-type.ts'
import type { Encodings, Warning } from '../site/files.ts'
import { inspectSite } from '../site/inspect.ts'
import type { Limits } from '../site/limits.ts'
import { Refusal } from '../site/refusal.ts'
import type { SiteId } from '../site/site-id.ts'
import type { ColdStore } from '../storage/types.ts'
import type { Receiver } from './archive/collector.ts'
import { readArchive } from './archive/index.ts'
import { BlobWriter, receivedBlob, type StoreOptions } from './blob-writer.ts'
import { checkSuspects } from './check-suspects.ts'
import { clashOf, quoted } from './file-path.ts'
import { type Intake, Intakes, type UploadRequest } from './intake.ts'
import { QuotaMeter } from './quota-meter.ts'
import { Signatures } from './signatures.ts'
import { type Piece, Spool } from './spool.ts'
import { DamagedObject, readChecked } from './stored-objects.ts'
import { Tally } from './tally.ts'

const MEMORY_PER_RULE_BYTE = 30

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
  /** For an upload. It is checked again in each transaction that stores a part of the deploy. */
  readonly intake?: Intake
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

/** Gives their paths. */
async function checkFiles(files: Draft['files'], limits: Limits): Promise<Set<string>> {
  const tally = new Tally(limits)
  const paths = new Set<string>()
  await inTurns(files, ([path, { content }]) => {
    tally.add(path, content.size)
    paths.add(path)
  })
  const clash = await clashOf(paths)
  if (clash) {
    throw new Refusal(
      'InvalidRequest',
      `${quoted(clash.file)} is a file, and also the folder of ${quoted(clash.inside)}`,
    )
  }
  return paths
}

async function listFiles(draft: Draft['files'], signatures: Signatures, encodings: Encodings): Promise<NewFile[]> {
  const files: NewFile[] = []
  const hashed = await findBuildHashed(draft.keys())
  await inTurns(draft, ([path, { content, declaredType }]) => {
    const { hash, size, utf8 } = isPiece(content) ? receivedBlob(content) : content
    const encoding = encodings.get(path)
    const type = encoding
      ? decodedTypeOf(path)
      : contentTypeOf(path, utf8 ? 'utf8' : 'other', declaredType, signatures.of(content))
    files.push({ path, hash, size, type, encoding, hashed: hashed.has(path) })
  })
  return files
}

export async function draftFilesOf(pieces: ReadonlyMap<string, Piece>): Promise<Map<string, DraftFile>> {
  const files = new Map<string, DraftFile>()
  await inTurns(pieces, ([path, content]) => files.set(path, { content }))
  return files
}

/** The one pipeline, whatever a site's source: files, then blobs, then a manifest, then the pointer. */
export class Publisher {
  readonly limits: PublisherOptions['limits']
  readonly #writer: BlobWriter
  readonly #intakes: Intakes

  constructor(private readonly options: PublisherOptions) {
    this.limits = options.limits
    this.#writer = new BlobWriter(options.catalog.blobs, options.cold, options.tempDir)
    this.#intakes = new Intakes(options.catalog.sites)
  }

  /** About how much this process has added to the cold tier. */
  get writtenBytes(): number {
    return this.#writer.writtenBytes
  }

  /** Refuses an upload that can't succeed whatever its files, and runs `work` once it is the upload's turn. */
  admit<T>(request: UploadRequest, source: Source, work: (intake: Intake) => Promise<T>): Promise<T> {
    return this.#intakes.admit(request, source, work)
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
    intake: Intake,
    body: AsyncIterable<Uint8Array>,
    work: (files: Map<string, Piece>, warnings: Warning[]) => Promise<T>,
    limits = this.limits.direct,
  ): Promise<T> {
    return this.withSpool(async (spool) => {
      const { catalog, tempDir } = this.options
      const meter = new QuotaMeter({
        spool,
        blobs: catalog.blobs,
        did: intake.site.did,
        becomeLarge: () => intake.becomeLarge(),
      })
      const receiver: Receiver = {
        append: (content) => meter.append(content),
        packed: (bytes) => meter.packed(bytes),
        weigh: (bytes) => intake.weigh(bytes),
      }
      const { files, warnings } = await readArchive(intake.watch(body), { spool: receiver, tempDir, limits })
      return work(files, warnings)
    })
  }

  /** Those of `hashes` that the owner need not send: as `Blobs.held`, less the ones that prove to be lost. */
  async held(did: string, site: string | null, hashes: readonly string[]): Promise<Map<string, ReceivedBlob>> {
    const { catalog, cold } = this.options
    await checkSuspects(catalog.db.sql, cold, hashes)
    return catalog.blobs.held(did, site, hashes)
  }

  /** Stores blobs ahead of the deploy that will name them, and stores lost ones anew. */
  async stage(site: SiteId, pieces: Iterable<Piece>, options: StoreOptions): Promise<void> {
    const all = [...pieces]
    await checkSuspects(
      this.options.catalog.db.sql,
      this.options.cold,
      all.map(({ hash }) => hash),
    )
    await this.#writer.store(site, all, options)
  }

  /** Nothing is stored until the draft has passed every check, and nothing changes for visitors until all is stored. */
  async publish({ files: draftFiles, signal, intake, ...draft }: Draft): Promise<Published> {
    const limits = this.limits[draft.source]
    const sizeOf = (path: string): number => draftFiles.get(path)?.content.size ?? 0
    const signatures = new Signatures(draftFiles, this.options.cold, signal)
    const { rules, findings, encodings } = await inspectSite({
      paths: await checkFiles(draftFiles, limits),
      sizeOf,
      read: async (path) => {
        await intake?.weigh(sizeOf(path) * MEMORY_PER_RULE_BYTE)
        return this.#read(path, draftFiles.get(path))
      },
      confirmEncodings: (claims) => signatures.confirm(claims),
      settings: draft.settings,
      limits,
    })
    const warnings = [
      ...(draft.warnings ?? []),
      ...findings.map(({ file, line, message }) => ({ file, line, message })),
    ]

    await signatures.learnForTypes()
    const files = await listFiles(draftFiles, signatures, encodings)
    const pieces: Piece[] = []
    await inTurns(draftFiles.values(), ({ content }) => isPiece(content) && pieces.push(content))
    if (pieces.length > 0) await this.stage(draft.site, pieces, { signal, recheck: intake?.recheck })
    await this.options.catalog.blobs.noteSignatures(signatures.learned)

    const preview = draft.preview ?? false
    if (!preview) await this.#giveNotice(draft.site, files)
    signal?.throwIfAborted()
    const precondition: Draft['precondition'] = async (tx, liveDeploy) => {
      await intake?.recheck(tx)
      await draft.precondition?.(tx, liveDeploy)
    }
    return {
      ...(await this.options.catalog.deploys.commit({ ...draft, files, rules, warnings, preview, precondition })),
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
    const lost = (): Refusal =>
      new Refusal('MissingBlobs', `The content of ${quoted(path)} is no longer stored. Deploy again.`)
    if (!file) throw lost()
    try {
      return await buffer(readChecked(this.options.cold, objectOf(file.content)))
    } catch (error) {
      if (!(error instanceof DamagedObject)) throw error
      await reportSuspect(this.options.catalog.db.sql, file.content.hash)
      throw lost()
    }
  }
}
