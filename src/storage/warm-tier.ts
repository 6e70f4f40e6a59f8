import { rename, rm, stat, statfs } from 'node:fs/promises'
import { codeOf, DiskFailure, isDiskFull } from './errors.ts'
import type { ObjectRef } from './types.ts'
import { BLOCK_BYTES, fileSizeOf, idOf, readLabel, readWhole, readWholeSync, WarmFile } from './warm-file.ts'
import { footprintOf, WarmFolder } from './warm-folder.ts'
import { type EvictionPolicy, type WarmEntry, WarmIndex } from './warm-index.ts'
import { WarmLease } from './warm-lease.ts'

export interface WarmOptions {
  /** One process at a time should use it. */
  dir: string
  maxBytes: number
  /** Defaults to `lru`. */
  policy?: EvictionPolicy
  /** If the tier is on the same disk as this folder, it shrinks so as to leave that many bytes free. */
  leaveFree?: { dir: string; bytes: number }
}

interface Hooks {
  isHot(ref: ObjectRef): boolean
  onError(error: DiskFailure): void
}

/** A file used this recently is taken to be in the kernel's page cache. */
const PAGE_CACHE_MS = 60_000
const DISK_CHECK_MS = 1000

/** Objects on disk. Every read is checked against a hash, so no write needs an fsync. */
export class WarmTier {
  readonly #folder: WarmFolder
  readonly #index: WarmIndex
  readonly #hooks: Hooks
  /** Settles when every file dropped from the index so far has left the disk. */
  #deletions: Promise<void> = Promise.resolve()
  #diskChecks: NodeJS.Timeout | undefined

  private constructor({ dir, maxBytes, policy = 'lru' }: WarmOptions, hooks: Hooks) {
    this.#folder = new WarmFolder(dir)
    this.#index = new WarmIndex(maxBytes, policy, hooks.isHot)
    this.#hooks = hooks
  }

  static async open(options: WarmOptions, hooks: Hooks): Promise<WarmTier> {
    const tier = new WarmTier(options, hooks)
    for (const entry of await tier.#folder.scan()) tier.#index.add(entry)
    for (const entry of await tier.#favourites()) tier.#index.touch(entry)
    await tier.#delete(tier.#index.evict())
    await tier.#shareDisk(options)
    return tier
  }

  has(ref: ObjectRef): boolean {
    return this.#find(ref) !== undefined
  }

  /**
   * Reads a small file that was used lately, without leaving the event loop: three system calls on the page
   * cache cost far less than one trip to the thread pool.
   */
  readRecent(ref: ObjectRef): Buffer | undefined {
    const entry = ref.size <= BLOCK_BYTES ? this.#find(ref) : undefined
    if (!entry || Date.now() - entry.usedAt > PAGE_CACHE_MS) return undefined
    this.#use(entry, ref)
    try {
      return readWholeSync(this.#folder.pathOf(entry), ref)
    } catch (error) {
      this.#fail(entry, error)
      return undefined
    }
  }

  async read(ref: ObjectRef): Promise<Buffer | undefined> {
    const entry = this.#find(ref)
    if (!entry) return undefined
    this.#index.pin(entry)
    try {
      const bytes = await readWhole(this.#folder.pathOf(entry), ref)
      this.#use(entry, ref)
      return bytes
    } catch (error) {
      this.#fail(entry, error)
      return undefined
    } finally {
      this.#index.unpin(entry)
    }
  }

  /** Keeps bytes that have passed their hash, if it can. */
  async write(ref: ObjectRef, bytes: Buffer): Promise<void> {
    const draft = this.draft(ref)
    await draft?.append(bytes).catch(() => {})
    await draft?.commit()
    await draft?.release()
  }

  lease(ref: ObjectRef): WarmLease | undefined {
    const entry = this.#find(ref)
    if (!entry) return undefined
    this.#use(entry, ref)
    this.#index.pin(entry)
    return new WarmLease({
      open: () => WarmFile.open(this.#folder.pathOf(entry), ref),
      fail: (cause) => this.#fail(entry, cause),
      end: async () => this.#index.unpin(entry),
    })
  }

  /** Reserves room for a new file, or gives undefined. Others are evicted only once its first bytes have come. */
  draft(ref: ObjectRef): WarmLease | undefined {
    const footprint = footprintOf(fileSizeOf(ref))
    if (!this.#index.canFit(footprint)) return undefined
    const entry: WarmEntry = { id: idOf(ref), size: ref.size, footprint, pins: 0, usedAt: Date.now(), ref }
    let temp = ''
    this.#index.pin(entry)
    return new WarmLease({
      open: async () => {
        await this.#delete(this.#index.evict())
        temp = await this.#folder.tempPathFor(entry)
        return WarmFile.create(temp, ref)
      },
      commit: async () => {
        await rename(temp, this.#folder.pathOf(entry))
        temp = ''
        this.#index.add(entry)
      },
      fail: (cause) => this.#fail(entry, cause),
      end: async () => {
        if (temp) await rm(temp, { force: true }).catch(() => {})
        this.#index.unpin(entry)
      },
    })
  }

  async deletePrefix(prefix: string): Promise<void> {
    for (const entry of [...this.#index.inEvictionOrder()]) {
      const ref = await this.#refOf(entry)
      if (ref?.key.startsWith(prefix) && this.#index.remove(entry)) await this.#delete([entry])
    }
  }

  /** What was in memory at the last stop, then the rest from the last to be evicted to the first. */
  async *mostPopularFirst(accepts: (size: number) => boolean): AsyncGenerator<ObjectRef> {
    const entries = [...this.#index.inEvictionOrder(), ...(await this.#favourites())]
    for (const entry of new Set(entries.reverse())) {
      const ref = accepts(entry.size) && (await this.#refOf(entry))
      if (ref) yield ref
    }
  }

  usage(): { items: number; bytes: number; evictions: number } {
    return this.#index.usage()
  }

  async close(favourites: ObjectRef[]): Promise<void> {
    clearInterval(this.#diskChecks)
    if (favourites.length > 0) await this.#folder.writeFavourites(favourites.map(idOf))
    await this.#deletions
  }

  async #shareDisk({ dir, maxBytes, leaveFree }: WarmOptions): Promise<void> {
    if (!leaveFree || (await stat(dir)).dev !== (await stat(leaveFree.dir)).dev) return
    const shrinkToFit = async (): Promise<void> => {
      await this.#deletions
      const disk = await statfs(leaveFree.dir).catch(() => undefined)
      if (!disk?.blocks) return
      const affordable = this.usage().bytes + disk.bavail * disk.bsize - leaveFree.bytes
      this.#index.resize(Math.max(0, Math.min(maxBytes, affordable)))
      await this.#delete(this.#index.evict())
    }
    await shrinkToFit()
    this.#diskChecks = setInterval(shrinkToFit, DISK_CHECK_MS).unref()
  }

  #find(ref: ObjectRef): WarmEntry | undefined {
    const entry = this.#index.get(idOf(ref))
    return entry?.size === ref.size ? entry : undefined
  }

  #use(entry: WarmEntry, ref: ObjectRef): void {
    entry.ref = ref
    entry.usedAt = Date.now()
    this.#index.touch(entry)
  }

  async #favourites(): Promise<WarmEntry[]> {
    return (await this.#folder.readFavourites()).flatMap((id) => this.#index.get(id) ?? [])
  }

  async #refOf(entry: WarmEntry): Promise<ObjectRef | undefined> {
    try {
      const ref = entry.ref ?? (await readLabel(this.#folder.pathOf(entry), entry.size))
      if (idOf(ref) !== entry.id || ref.size !== entry.size) throw new Error('its label is damaged')
      entry.ref = ref
    } catch (error) {
      this.#fail(entry, error)
    }
    return entry.ref
  }

  #fail(entry: WarmEntry, cause: unknown): DiskFailure {
    const code = codeOf(cause)
    // Running out of descriptors does not mean that the file is damaged.
    if (code !== 'EMFILE' && code !== 'ENFILE' && this.#index.remove(entry)) void this.#delete([entry])
    // If the disk fills before the tier does, evict anyway, or no new object could ever be cached.
    if (isDiskFull(cause)) void this.#delete(this.#index.evict(entry.footprint))
    const failure = new DiskFailure(entry.ref?.key ?? entry.id, cause)
    this.#hooks.onError(failure)
    return failure
  }

  #delete(entries: WarmEntry[]): Promise<void> {
    this.#deletions = this.#deletions.then(async () => {
      for (const entry of entries) {
        await rm(this.#folder.pathOf(entry), { force: true }).catch((error) =>
          this.#hooks.onError(new DiskFailure(entry.ref?.key ?? entry.id, error)),
        )
      }
    })
    return this.#deletions
  }
}
