import { createHash, randomBytes } from 'node:crypto'
import { createReadStream, createWriteStream } from 'node:fs'
import { mkdir, readdir, rename, rm, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { pipeline } from 'node:stream/promises'
import { createGunzip, createGzip } from 'node:zlib'
import type { Logger } from 'pino'
import { WeightedLru } from '../../async/weighted-lru.ts'
import type { SnapshotStore } from './read-through-cache.ts'

const MAX_BYTES = 1024 ** 3
const BLOCK_BYTES = 4096
const MAX_PENDING = 20_000
const SNAPSHOT = /^[0-9a-f]{32}$/
const DRAFT = /^[0-9a-f]{32}\.[0-9a-f]{8}$/

/** Spreads a value over several JSON documents, so that no large one holds up the event loop. */
export interface Codec<T> {
  encode(value: T): Iterable<unknown>
  decode(parts: unknown[]): Promise<T>
}

export const plainJson = <T>(): Codec<T> => ({ encode: (value) => [value], decode: async ([value]) => value as T })

const fileOf = (key: string): string => createHash('sha256').update(key).digest('hex').slice(0, 32)

/**
 * The edge's caches on disk, for a restart while Postgres is unavailable. A snapshot is gzipped JSON lines, and gzip's
 * checksum detects damage. It is only a fallback, so failing to write or read one is not an error.
 */
export class Snapshots {
  readonly #files: WeightedLru<true>
  /** Pending writes, by file. Null removes the file. */
  readonly #pending = new Map<string, (() => Iterable<unknown>) | null>()
  #writing: Promise<void> | undefined

  private constructor(
    private readonly dir: string,
    private readonly log: Logger,
  ) {
    this.#files = new WeightedLru(MAX_BYTES, (_, file) => this.#pending.set(file, null))
  }

  static async open(cacheDir: string, log: Logger): Promise<Snapshots> {
    await rm(join(cacheDir, 'catalog-v1'), { recursive: true, force: true }).catch(() => {})
    const snapshots = new Snapshots(join(cacheDir, 'catalog-v2'), log)
    for (const file of await readdir(snapshots.dir).catch(() => [])) {
      if (DRAFT.test(file)) await rm(join(snapshots.dir, file), { force: true })
      else if (SNAPSHOT.test(file)) await snapshots.#count(file).catch(() => {})
    }
    return snapshots
  }

  get isEmpty(): boolean {
    return this.#files.size === 0
  }

  store<T>(kind: string, codec: Codec<T>): SnapshotStore<T> {
    const file = (key: string): string => fileOf(`${kind} ${key}`)
    return {
      has: (key) => this.#files.get(file(key)) ?? false,
      load: (key) =>
        this.#read(file(key))
          .then(codec.decode)
          .catch(() => undefined),
      save: (key, value) => this.#schedule(file(key), value === null ? null : () => codec.encode(value)),
    }
  }

  clear(): void {
    for (const file of [...this.#files.keys(), ...this.#pending.keys()]) this.#schedule(file, null)
  }

  async flush(): Promise<void> {
    await this.#writing
  }

  #schedule(file: string, parts: (() => Iterable<unknown>) | null): void {
    // If too many writes are pending, the outdated snapshot is removed instead of updated.
    const wanted = this.#pending.size < MAX_PENDING ? parts : null
    if (wanted === null && !this.#files.peek(file) && !this.#pending.has(file)) return
    if (wanted === null) this.#files.delete(file)
    this.#pending.set(file, wanted)
    this.#writing ??= this.#writeAll()
  }

  async #writeAll(): Promise<void> {
    for (const [file, parts] of this.#pending) {
      const written = parts !== null && (await this.#write(file, parts()))
      if (!written) {
        this.#files.delete(file)
        await rm(join(this.dir, file), { force: true }).catch(() => {})
      }
      const next = this.#pending.get(file)
      this.#pending.delete(file)
      if (next !== undefined && next !== parts) this.#pending.set(file, next)
    }
    this.#writing = undefined
  }

  async #write(file: string, parts: Iterable<unknown>): Promise<boolean> {
    const draft = join(this.dir, `${file}.${randomBytes(4).toString('hex')}`)
    function* lines(): Generator<string> {
      for (const part of parts) yield `${JSON.stringify(part)}\n`
    }
    try {
      // Private: a site's snapshot holds its role secret.
      await mkdir(this.dir, { recursive: true, mode: 0o700 })
      await pipeline(lines, createGzip({ level: 1 }), createWriteStream(draft, { mode: 0o600 }))
      await rename(draft, join(this.dir, file))
      await this.#count(file)
      return true
    } catch (err) {
      this.log.debug({ err }, 'a snapshot could not be written')
      await rm(draft, { force: true }).catch(() => {})
      return false
    }
  }

  async #read(file: string): Promise<unknown[]> {
    const parts: unknown[] = []
    const text = createGunzip()
    const parse = async (): Promise<void> => {
      for await (const line of createInterface({ input: text })) parts.push(JSON.parse(line))
    }
    await Promise.all([pipeline(createReadStream(join(this.dir, file)), text), parse()])
    return parts
  }

  async #count(file: string): Promise<void> {
    const { size } = await stat(join(this.dir, file))
    this.#files.set(file, true, Math.ceil(size / BLOCK_BYTES) * BLOCK_BYTES)
  }
}
