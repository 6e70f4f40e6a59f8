import type { Readable } from 'node:stream'
import type { StoredObject } from '../catalog/sites/blob-keys.ts'
import type { FileEntry } from '../site/files.ts'
import type { Site } from '../site/site.ts'
import type { ReadOptions, TierName } from '../storage/types.ts'
import type { Validity } from './validity.ts'

/** A request's site, and all that is needed to answer for it. */
export interface HostedSite {
  readonly kind: 'site'
  /** Tells the site from others in counts and limits. */
  readonly key: string
  readonly site: Site
  /** The path and query, less `prefix`. */
  readonly target: string
  /** Under path hosting, what stands before the site's own paths. */
  readonly prefix: string
  readonly roleSecret: string | null
  /** When this address last began to serve another deploy: whole seconds, as epoch milliseconds. It never goes back. */
  readonly modifiedAt?: number
  /** Present at a kept deploy's own URL. `live` is the live deploy, whose guards hold there too. */
  readonly kept?: { readonly live: Site | undefined }
  /** Recently replaced deploys that hold the file asked for, the latest first. They may lack their other files. */
  previous(): Promise<Site[]>
  /** A file's plain bytes from where the site came from, for when no tier has them. */
  recover?(entry: FileEntry): Promise<Readable | undefined>
  /** What this rests on. An answer may be remembered until one of them is stale; without them, not at all. */
  readonly dependsOn?: readonly Validity[]
}

export type LocateResult =
  | HostedSite
  /** The host is no site's, and could not be. */
  | { readonly kind: 'instance' }
  | { readonly kind: 'redirect'; readonly location: string }
  | { readonly kind: 'error'; readonly status: number; readonly detail: string }

/** Where an edge finds its sites: the catalog, or one folder. */
export interface Locator {
  /** Throws `Unavailable` if it can't know. */
  locate(host: string, target: string): Promise<LocateResult>
  /** Learns of any change that other processes have made by now, if that is quick. */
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
  /** The bytes if they can be had without waiting. */
  peek(object: NamedObject): Bytes | undefined
  tierOf(object: NamedObject): Tier
  read(object: NamedObject, options: ReadOptions): Promise<Body | undefined>
}
