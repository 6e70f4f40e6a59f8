import { createHash } from 'node:crypto'
import { createReadStream, createWriteStream } from 'node:fs'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { inParallel } from '../../async/parallel.ts'
import type { Bytes } from '../../atproto/byte-streams.ts'
import { openFile } from '../../atproto/open-file.ts'
import { contentKey, type PdsFile } from '../../atproto/pds-file.ts'
import type { PdsSite } from '../../atproto/read-site.ts'
import type { Repos } from '../../atproto/repos.ts'
import { formatBytes } from '../../site/bytes.ts'
import type { Warning } from '../../site/files.ts'
import { PDS_LIMITS } from '../../site/limits.ts'
import { Refusal } from '../../site/refusal.ts'
import { LocalCopy, mayPull, type Pulled } from './local-copy.ts'
import { retryWithCountdown } from './retry.ts'

export interface SyncOptions {
  readonly dir: string
  readonly force?: boolean
  readonly signal: AbortSignal
  readonly onProgress?: (doneBytes: number, totalBytes: number) => void
}

export interface Synced {
  readonly files: number
  readonly written: number
  readonly removed: number
  readonly warnings: readonly Warning[]
}

const CONCURRENCY = 8

/** Brings a folder up to a site. Nothing in it changes until every new file has been fetched and checked. */
export async function syncFolder(repos: Pick<Repos, 'getBlob'>, site: PdsSite, options: SyncOptions): Promise<Synced> {
  const { dir, force = false, signal, onProgress } = options
  const retry = retryWithCountdown(signal)
  const copy = await LocalCopy.open(dir)
  const files = site.files.filter(({ path }) => mayPull(path))
  const message = 'Left out: its path is reserved for Git or for the record of pulls'
  const skipped = site.files.filter(({ path }) => !mayPull(path)).map(({ path }) => ({ file: path, line: 0, message }))

  return copy.withStaging(async (staging) => {
    const intact = await copy.intact()
    const isCurrent = (file: PdsFile): boolean => intact.get(file.path)?.key === contentKey(file)
    const wanted = files.filter(isCurrent).flatMap(({ path }) => intact.get(path) ?? [])
    const needed = files.filter((file) => !isCurrent(file))
    // By key, where the same content already is on this disk.
    const sources = new Map([...intact.values()].map(({ key, path }) => [key, join(dir, path)]))
    const staged = new Map<string, string>()
    const totalBytes = needed.reduce((sum, { storedSize = 0 }) => sum + storedSize, 0)
    let doneBytes = 0
    let room = wanted.reduce((left, { size }) => left - size, PDS_LIMITS.siteBytes)

    async function stage([index, file]: [number, PdsFile]): Promise<void> {
      const key = contentKey(file)
      const source = sources.get(key)
      const to = join(staging, String(index))
      const open = (): Bytes =>
        source ? createReadStream(source) : openFile(repos, file, { maxBytes: PDS_LIMITS.fileBytes, signal })
      const { hash, size } = await retry(() => save(open(), to, signal))
      room -= size
      if (room < 0) {
        throw new Refusal('PayloadTooLarge', `The site is past the limit of ${formatBytes(PDS_LIMITS.siteBytes)}`)
      }
      wanted.push({ path: file.path, key, hash, size })
      sources.set(key, to)
      staged.set(file.path, to)
      doneBytes += file.storedSize ?? 0
      onProgress?.(doneBytes, totalBytes)
    }

    await inParallel(needed.entries(), CONCURRENCY, stage)
    const removed = await copy.replace(wanted, staged, force)
    return { files: files.length, written: staged.size, removed, warnings: [...site.warnings, ...skipped] }
  })
}

async function save(source: Bytes, to: string, signal: AbortSignal): Promise<Pick<Pulled, 'hash' | 'size'>> {
  const hash = createHash('sha256')
  let size = 0
  async function* measured(): AsyncGenerator<Uint8Array> {
    for await (const chunk of source) {
      hash.update(chunk)
      size += chunk.length
      yield chunk
    }
  }
  await pipeline(measured, createWriteStream(to), { signal })
  return { hash: hash.digest('hex'), size }
}
