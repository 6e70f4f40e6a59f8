import type { Readable } from 'node:stream'
import type { StoredObject } from '../catalog/sites/blob-keys.ts'
import type { FileEntry } from '../site/files.ts'
import type { Site } from '../site/site.ts'
import type { ReadOptions, TierName } from '../storage/types.ts'
import type { Validity } from './validity.ts'

/** A request's site, and all that is needed to answer for it. */
export interface HostedSite {
  readonly kind: 'site'
  /** Identifies the site in traffic counts and limits. */
  readonly key: string
  readonly site: Site
  /** The path and query, without `prefix`. */
  readonly target: string
  /** Under path hosting, the part of the path that names the site. */
  readonly prefix: string
  readonly roleSecret: string | null
  /**
   * When this address last switched to another deploy, in epoch milliseconds rounded to a second. It never decreases.
   */
  readonly modifiedAt?: number
  /** Set at a kept deploy's own URL. `live` is the live deploy, whose access rules apply there too. */
  readonly kept?: { readonly live: Site | undefined }
  /** Recently replaced deploys that hold the file asked for, the latest first. They may lack their other files. */
  previous(): Promise<Site[]>
  /** Fetches a file's uncompressed bytes from the site's source, if no tier has them. */
  recover?(entry: FileEntry): Promise<Readable | undefined>
  /** The cache entries that this came from. An answer is cached until one goes stale, and never if this is unset. */
  readonly dependsOn?: readonly Validity[]
}

export type LocateResult =
  | HostedSite
  /** The host belongs to the server itself, and can't name a site. */
  | { readonly kind: 'instance' }
  | { readonly kind: 'redirect'; readonly location: string }
  | { readonly kind: 'error'; readonly status: number; readonly detail: string }

/** Where an edge finds its sites: the catalog, or one folder. */
export interface Locator {
  /** Throws `Unavailable` if it can't know. */
  locate(host: string, target: string): Promise<LocateResult>
  /** Reads the changes that other processes have made so far. */
  catchUp?(): Promise<void>
}

export type Tier = TierName | 'pds'

/** A stored object, with the path that it is being served at. */
export type NamedObject = StoredObject & { readonly name: string }

export interface Body {
  readonly tier: Tier
  readonly body: Buffer | Readable
}

export type Bytes = Body & { readonly body: Buffer }
export type Streamed = Body & { readonly body: Readable }

/** Where an edge finds the bytes of files. */
export interface BodySource {
  /** The bytes, if they are in memory. */
  peek(object: NamedObject): Bytes | undefined
  tierOf(object: NamedObject): Tier
  read(object: NamedObject, options: ReadOptions): Promise<Body | undefined>
}
