import type { Catalog } from '../catalog/catalog.ts'
import type { Limits } from '../site/limits.ts'
import { Refusal } from '../site/refusal.ts'
import { parseSettings, type Settings } from '../site/settings.ts'
import type { SiteId } from '../site/site-id.ts'
import { quoted } from './file-path.ts'
import type { Draft, DraftFile, Published, Publisher } from './publisher.ts'

/** Fields to set; null removes one. */
export type SettingsPatch = Readonly<Record<string, unknown>>

export interface Upload {
  readonly site: SiteId
  readonly actor: string
  /** Laid over the live deploy's settings. */
  readonly settings?: SettingsPatch
  readonly preview?: boolean
  readonly signal?: AbortSignal
}

export interface NamedBlobs {
  /** From path to hash. */
  readonly hashes: ReadonlyMap<string, string>
  /** Whether only blobs sent to this very site may be named, and not all of its owner's. */
  readonly confined: boolean
}

export const patchSettings = (settings: Settings, patch: SettingsPatch = {}): Settings =>
  parseSettings(Object.fromEntries(Object.entries({ ...settings, ...patch }).filter(([, value]) => value !== null)))

/** The ways in which a site is published by direct upload. */
export class DirectPublisher {
  constructor(
    private readonly catalog: Catalog,
    private readonly publisher: Publisher,
  ) {}

  get limits(): Limits {
    return this.publisher.limits.direct
  }

  async fromArchive(upload: Upload, body: AsyncIterable<Uint8Array>): Promise<Published> {
    const draft = await this.#draft(upload)
    return this.publisher.withArchive(body, async (pieces, warnings) => {
      const files = new Map(Array.from(pieces, ([path, content]) => [path, { content }]))
      return this.publisher.publish({ ...draft, files, warnings })
    })
  }

  /** Which of `hashes` must be sent before a deploy can name them. */
  async missing(site: SiteId, hashes: readonly string[], confined: boolean): Promise<string[]> {
    await this.catalog.sites.checkPublishable(site, 'direct')
    const held = await this.catalog.blobs.held(site.did, confined ? site.name : null, hashes)
    const missing = new Set(hashes)
    for (const { hash } of held) missing.delete(hash)
    return [...missing]
  }

  /** Stores an archive's files as blobs, whatever their names, and gives their hashes. */
  async stageArchive(site: SiteId, body: AsyncIterable<Uint8Array>, signal?: AbortSignal): Promise<string[]> {
    await this.catalog.sites.checkPublishable(site, 'direct')
    return this.publisher.withArchive(body, async (pieces) => {
      await this.publisher.stage(site, pieces.values(), signal)
      return Array.from(pieces.values(), (piece) => piece.hash)
    })
  }

  async fromBlobs(upload: Upload, blobs: NamedBlobs): Promise<Published> {
    return this.publisher.publish({ ...(await this.#draft(upload)), files: await this.#resolve(upload.site, blobs) })
  }

  /** Settings are part of a deploy, so changing them publishes the live files again. */
  async changeSettings(site: SiteId, settings: SettingsPatch, actor: string): Promise<Published> {
    const { liveDeploy } = await this.catalog.sites.get(site)
    const live = liveDeploy && (await this.catalog.serving.manifest(liveDeploy))
    if (!live) throw new Refusal('Conflict', `${site.name} has no live deploy to change the settings of`)
    const hashes = new Map(Array.from(live.files, ([path, { hash }]) => [path, hash]))
    return this.publisher.publish({
      ...(await this.#draft({ site, settings, actor })),
      files: await this.#resolve(site, { hashes, confined: true }),
      precondition: async (_tx, liveNow) => {
        if (liveNow !== liveDeploy) throw new Refusal('Conflict', `${site.name} was deployed meanwhile. Try again.`)
      },
    })
  }

  /** Everything but the files, so that what is wrong with the rest is known before they are read. */
  async #draft(upload: Upload): Promise<Omit<Draft, 'files'>> {
    await this.catalog.sites.checkPublishable(upload.site, 'direct')
    const live = await this.catalog.deploys.live(upload.site)
    const resettle = (settings: Settings): Settings => patchSettings(settings, upload.settings)
    return { ...upload, source: 'direct', settings: resettle(live?.settings ?? {}), resettle }
  }

  async #resolve(site: SiteId, { hashes, confined }: NamedBlobs): Promise<Map<string, DraftFile>> {
    const held = await this.catalog.blobs.held(site.did, confined ? site.name : null, [...hashes.values()])
    const byHash = new Map(held.map((blob) => [blob.hash, blob]))
    return new Map(
      Array.from(hashes, ([path, hash]) => {
        const content = byHash.get(hash)
        if (!content) throw new Refusal('MissingBlobs', `The content of ${quoted(path)} has not been uploaded`)
        return [path, { content }]
      }),
    )
  }
}
