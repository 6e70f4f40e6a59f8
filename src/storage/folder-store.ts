import { randomUUID } from 'node:crypto'
import { access, constants, mkdir, open, readdir, rename, rm, stat, writeFile } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { addAbortSignal, type Readable } from 'node:stream'
import { lru } from 'tiny-lru'
import { inParallel } from '../async/parallel.ts'
import { chunksOf } from './body.ts'
import { codeOf, reasonOf, StorageUnavailable } from './errors.ts'
import type { ColdStore, ObjectBody, ReadOptions } from './types.ts'

const TEMP_FOLDER = '.tmp'
const FLUSHES_AT_ONCE = 8

/** A cold tier in a folder: one plain file for each key, never evicted. */
export class FolderStore implements ColdStore {
  readonly #root: string
  readonly #durableFolders = lru<true>(4096)

  constructor(dir: string) {
    this.#root = resolve(dir)
  }

  put(key: string, body: ObjectBody, signal?: AbortSignal): Promise<void> {
    return this.batch((store) => store.put(key, body, signal))
  }

  /** Flushes each folder once, and not once for every file in it. */
  async batch<T>(work: (store: Pick<ColdStore, 'put'>) => Promise<T>): Promise<T> {
    const folders = new Set<string>()
    const result = await work({
      put: async (key, body, signal): Promise<void> => {
        const path = this.#pathOf(key)
        await this.#orUnavailable(this.#write(path, body, signal))
        folders.add(dirname(path))
      },
    })
    await this.#orUnavailable(this.#flush([...folders]))
    return result
  }

  async read(key: string, { range, signal }: ReadOptions = {}): Promise<Readable | undefined> {
    signal?.throwIfAborted()
    const file = await this.#ifPresent(open(this.#pathOf(key)))
    const stream = file?.createReadStream(range).on('error', () => {})
    return stream && signal ? addAbortSignal(signal, stream) : stream
  }

  async *list(prefix: string): AsyncGenerator<{ key: string; size: number }> {
    const folder = prefix.slice(0, prefix.lastIndexOf('/') + 1)
    const path = folder ? this.#pathOf(folder.slice(0, -1)) : this.#root
    for (const entry of (await this.#ifPresent(readdir(path, { withFileTypes: true }))) ?? []) {
      const key = folder + entry.name
      if (!key.startsWith(prefix) || key === TEMP_FOLDER) continue
      if (entry.isDirectory()) {
        yield* this.list(`${key}/`)
      } else {
        const stats = await this.#ifPresent(stat(join(path, entry.name)))
        if (stats?.isFile()) yield { key, size: stats.size }
      }
    }
  }

  async deletePrefix(prefix: string): Promise<number> {
    let count = 0
    // Emptied folders stay: removing one could pull it from under a writer.
    for await (const { key } of this.list(prefix)) {
      await this.#ifPresent(rm(join(this.#root, key)))
      count++
    }
    return count
  }

  async sweep(olderThan: Date): Promise<void> {
    const folder = join(this.#root, TEMP_FOLDER)
    for (const name of (await this.#ifPresent(readdir(folder))) ?? []) {
      const stats = await this.#ifPresent(stat(join(folder, name)))
      if (stats?.isFile() && stats.mtime < olderThan) await this.#ifPresent(rm(join(folder, name)))
    }
  }

  /** Creates the folder if it is absent. */
  async check(): Promise<void> {
    try {
      await mkdir(this.#root, { recursive: true })
      await access(this.#root, constants.R_OK | constants.X_OK)
    } catch (error) {
      throw this.#unavailable(error)
    }
  }

  close(): void {}

  #pathOf(key: string): string {
    const segments = key.split('/')
    if (segments[0] === TEMP_FOLDER || segments.some((segment) => /^\.{0,2}$|[\\\0]/.test(segment))) {
      throw new RangeError(`${JSON.stringify(key)} can't be a key: it must be a plain relative path`)
    }
    return join(this.#root, key)
  }

  async #write(path: string, body: ObjectBody, signal: AbortSignal | undefined): Promise<void> {
    const temp = join(this.#root, TEMP_FOLDER, randomUUID())
    try {
      const file = await this.#withFolderFor(temp, () => open(temp, 'wx'))
      try {
        await writeFile(file, Buffer.isBuffer(body) ? body : chunksOf(body, { start: 0, end: body.size - 1 }), {
          signal,
        })
        await file.sync()
      } finally {
        await file.close()
      }
      await this.#withFolderFor(path, () => rename(temp, path))
    } catch (error) {
      await rm(temp, { force: true }).catch(() => {})
      throw error
    }
  }

  /** Creates the folder only after the action has failed for lack of it, which is rare. */
  async #withFolderFor<T>(path: string, action: () => Promise<T>): Promise<T> {
    try {
      return await action()
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error
      this.#durableFolders.delete(dirname(path))
      await mkdir(dirname(path), { recursive: true })
      return action()
    }
  }

  /** A file survives a power cut only if its entry does, and that of each folder above it. */
  async #flush(folders: readonly string[]): Promise<void> {
    const fresh = folders.filter((folder) => !this.#durableFolders.has(folder))
    const all = new Set(folders)
    for (const folder of fresh)
      for (let child = folder; child !== this.#root; child = dirname(child)) all.add(dirname(child))
    await inParallel(all, FLUSHES_AT_ONCE, syncFolder)
    // The folder above the store may be one that this user can't open.
    if (fresh.length > 0) await syncFolder(dirname(this.#root)).catch(() => {})
    for (const folder of fresh) this.#durableFolders.set(folder, true)
  }

  #orUnavailable(work: Promise<void>): Promise<void> {
    return work.catch((error: unknown) => {
      throw error instanceof Error && 'syscall' in error ? this.#unavailable(error) : error
    })
  }

  async #ifPresent<T>(work: Promise<T>): Promise<T | undefined> {
    try {
      return await work
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined
      throw this.#unavailable(error)
    }
  }

  #unavailable(cause: unknown): StorageUnavailable {
    return new StorageUnavailable(`The folder ${this.#root} can't be used: ${reasonOf(cause)}`, { cause })
  }
}

async function syncFolder(path: string): Promise<void> {
  // Windows can't flush a folder.
  if (process.platform === 'win32') return
  const folder = await open(path)
  await folder.sync().finally(() => folder.close())
}
