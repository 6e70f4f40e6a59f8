import { isDeepStrictEqual } from 'node:util'
import { inTurns } from '../async/turns.ts'
import type { Catalog } from '../catalog/catalog.ts'
import type { ReceivedBlob } from '../catalog/sites/blobs.ts'
import type { Limits } from '../site/limits.ts'
import { Refusal } from '../site/refusal.ts'
import { patchSettings, type Settings, type SettingsPatch } from '../site/settings.ts'
import type { SiteId } from '../site/site-id.ts'
import type { Contents } from './archive/index.ts'
import { type Draft, type DraftFile, draftFilesOf } from './draft.ts'
import { quoted } from './files/file-path.ts'
import type { Published, Publisher } from './publisher.ts'
import type { UploadRequest, UploadSlot } from './receive/upload-queue.ts'

export interface DeployOptions {
  /** Applied on top of the live deploy's settings. */
  readonly settings?: SettingsPatch
  readonly preview?: boolean
}

export interface Upload extends UploadRequest, DeployOptions {
  readonly actor: string
  /** Whether it may refer only to blobs sent to this site, and not to the owner's other blobs. */
  readonly confined?: boolean
}

export interface Listing extends DeployOptions {
  /** From path to hash. */
  readonly hashes: ReadonlyMap<string, string>
}

/** Reads a request's body, once the upload has been admitted. */
type Read<T> = (slot: UploadSlot) => Promise<T>

type Held = ReadonlyMap<string, ReceivedBlob>

/** Roughly what a file takes in memory while its deploy is published again. */
const BYTES_PER_FILE = 600
const MAX_ATTEMPTS = 5

class SettingsChanged extends Refusal {
  constructor({ name }: SiteId) {
    super('Conflict', `The settings of ${name} kept changing during this deploy. Try again.`)
  }
}

async function resolve(hashes: Listing['hashes'], held: Held, whyNotHeld: string): Promise<Map<string, DraftFile>> {
  const files = new Map<string, DraftFile>()
  await inTurns(hashes, ([path, hash]) => {
    const content = held.get(hash)
    if (!content) throw new Refusal('MissingBlobs', `The content of ${quoted(path)} ${whyNotHeld}`)
    files.set(path, { content })
  })
  return files
}

/** The ways in which a site is published by direct upload. */
export class DirectPublisher {
  constructor(
    private readonly catalog: Catalog,
    private readonly publisher: Publisher,
  ) {}

  get limits(): Limits {
    return this.publisher.limits.direct
  }

  fromArchive(upload: Upload, body: AsyncIterable<Uint8Array>): Promise<Published> {
    return this.publisher.admit(upload, 'direct', async (slot) => {
      // Refuses invalid settings before the files are read.
      await this.#settings(upload)
      return this.publisher.withArchive(slot, body, (contents) => this.fromContents(upload, slot, contents))
    })
  }

  /** For a caller that has admitted the upload and read its archive itself. */
  async fromContents(upload: Upload, slot: UploadSlot, { files, warnings }: Contents): Promise<Published> {
    return this.#publish(upload, slot, { files: await draftFilesOf(files), warnings })
  }

  /** Which of the hashes must be sent before a deploy can refer to them. */
  missing(upload: Upload, read: Read<readonly string[]>): Promise<string[]> {
    return this.publisher.admit(upload, 'direct', async (slot) => {
      const hashes = await read(slot)
      await slot.recheck()
      const held = await this.#held(upload, hashes)
      return hashes.filter((hash) => !held.has(hash))
    })
  }

  /** Stores an archive's files as blobs, whatever their names, and returns their hashes. */
  stageArchive(upload: UploadRequest, body: AsyncIterable<Uint8Array>): Promise<string[]> {
    return this.publisher.admit(upload, 'direct', (slot) =>
      this.publisher.withArchive(slot, body, async (contents) => {
        const files = [...contents.files.values()]
        await this.publisher.stage(upload.site, files, { signal: upload.signal, recheck: slot.recheck })
        return files.map(({ hash }) => hash)
      }),
    )
  }

  fromBlobs(upload: Upload, read: Read<Listing>): Promise<Published> {
    return this.publisher.admit(upload, 'direct', async (slot) => {
      const { hashes, ...options } = await read(slot)
      // Otherwise a deleted site would be reported as missing blobs, which a client answers by sending them again.
      await slot.recheck()
      const listed = { ...upload, ...options }
      // Refuses invalid settings before the client is asked for blobs.
      await this.#settings(listed)
      const held = await this.#held(upload, [...hashes.values()])
      return this.#publish(listed, slot, { files: await resolve(hashes, held, 'has not been uploaded') })
    })
  }

  /** Settings are part of a deploy, so changing them publishes the live files again. */
  async changeSettings(upload: Upload): Promise<Published> {
    const { site } = upload
    const { fileCount } = await this.catalog.sites.get(site)
    return this.publisher.admit(upload, 'direct', async (slot) => {
      await slot.reserveMemory(fileCount * BYTES_PER_FILE)
      const { liveDeploy } = await this.catalog.sites.get(site)
      const live = liveDeploy && (await this.catalog.serving.manifest(liveDeploy))
      if (!live) throw new Refusal('Conflict', `${site.name} has no live deploy to change the settings of`)
      const hashes = new Map<string, string>()
      await inTurns(live.files, ([path, { hash }]) => hashes.set(path, hash))
      // A suspected loss is not checked here, since this call could not repair it.
      const held = await this.catalog.blobs.held(site.did, site.name, [...hashes.values()])
      return this.#publish(upload, slot, {
        files: await resolve(hashes, held, 'was lost from storage. Deploy the site again first.'),
        precondition: async (_tx, liveNow) => {
          if (liveNow?.id !== liveDeploy)
            throw new Refusal('Conflict', `${site.name} was deployed meanwhile. Try again.`)
        },
      })
    })
  }

  /**
   * A change to the live settings during the upload must not be lost. The rules and encodings depend on the settings,
   * so the files are then inspected and published again. Their blobs are already stored by then.
   */
  async #publish(
    upload: Upload,
    slot: UploadSlot,
    content: Pick<Draft, 'files' | 'warnings' | 'precondition'>,
  ): Promise<Published> {
    const { site, actor, preview, signal } = upload
    const draft = { ...content, site, actor, preview, signal, slot }
    for (let attempt = 1; ; attempt++) {
      const settings = await this.#settings(upload)
      const precondition: Draft['precondition'] = async (tx, live) => {
        await content.precondition?.(tx, live)
        const latest = patchSettings(live?.settings ?? {}, upload.settings)
        if (!isDeepStrictEqual(latest, settings)) throw new SettingsChanged(site)
      }
      try {
        return await this.publisher.publish({ ...draft, source: 'direct', settings, precondition })
      } catch (error) {
        if (!(error instanceof SettingsChanged) || attempt === MAX_ATTEMPTS) throw error
      }
    }
  }

  async #settings({ site, settings }: Upload): Promise<Settings> {
    return patchSettings((await this.catalog.deploys.live(site))?.settings ?? {}, settings)
  }

  #held({ site, confined }: Upload, hashes: readonly string[]): Promise<Held> {
    return this.publisher.held(site.did, confined ? site.name : null, hashes)
  }
}
