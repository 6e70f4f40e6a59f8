import { randomBytes } from 'node:crypto'
import { lstatSync } from 'node:fs'
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { FORMAT_FOLDER } from './warm-file.ts'
import type { WarmEntry } from './warm-index.ts'

const SHARD_NAME = /^[0-9a-f]{2}$/
const FILE_NAME = /^([0-9a-f]{40})-(\d{1,15})(\.[0-9a-f]{12}\.tmp)?$/
const FAVOURITES_NAME = 'favourites'
const DISK_BLOCK_BYTES = 4096

export const footprintOf = (fileSize: number): number => Math.ceil(fileSize / DISK_BLOCK_BYTES) * DISK_BLOCK_BYTES

/** Where the warm tier's files lie. A file with a name of another shape is someone else's, and is left alone. */
export class WarmFolder {
  readonly #root: string

  constructor(dir: string) {
    this.#root = resolve(dir, FORMAT_FOLDER)
  }

  pathOf({ id, size }: WarmEntry): string {
    return `${this.#root}/${id.slice(0, 2)}/${id}-${size}`
  }

  /** Makes the folder each time, because the operator may delete the cache at any moment. */
  async tempPathFor(entry: WarmEntry): Promise<string> {
    await mkdir(join(this.#root, entry.id.slice(0, 2)), { recursive: true })
    return `${this.pathOf(entry)}.${randomBytes(6).toString('hex')}.tmp`
  }

  /** Gives the files of earlier runs, oldest first, and removes the unfinished ones. */
  async scan(): Promise<WarmEntry[]> {
    await mkdir(this.#root, { recursive: true })
    const found: { entry: WarmEntry; writtenAt: number }[] = []
    for (const shard of await readdir(this.#root, { withFileTypes: true })) {
      if (!shard.isDirectory() || !SHARD_NAME.test(shard.name)) continue
      for (const name of await readdir(join(this.#root, shard.name))) {
        const [, id, size, unfinished] = FILE_NAME.exec(name) ?? []
        if (!id?.startsWith(shard.name)) continue
        const path = join(this.#root, shard.name, name)
        // Nothing is being served yet, and a trip to the thread pool for each file is several times slower.
        const stats = lstatSync(path, { throwIfNoEntry: false })
        if (!stats?.isFile()) continue
        const entry = { id, size: Number(size), footprint: footprintOf(stats.size), pins: 0, usedAt: 0 }
        if (unfinished) await rm(path, { force: true })
        else found.push({ entry, writtenAt: stats.mtimeMs })
      }
    }
    return found.sort((a, b) => a.writtenAt - b.writtenAt).map(({ entry }) => entry)
  }

  /** The ids that were in memory at the last orderly stop, the most popular last. Only a hint. */
  async readFavourites(): Promise<string[]> {
    return (await readFile(join(this.#root, FAVOURITES_NAME), 'latin1').catch(() => '')).split('\n')
  }

  async writeFavourites(ids: string[]): Promise<void> {
    await writeFile(join(this.#root, FAVOURITES_NAME), ids.join('\n')).catch(() => {})
  }
}
