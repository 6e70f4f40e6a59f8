import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { pack } from 'tar-stream'
import { inParallel } from '../async/parallel.ts'
import type { PublishedView } from '../control/api/views.ts'
import { readFolder } from '../publish/files/folder.ts'
import type { Limits } from '../site/limits.ts'
import type { SettingsPatch } from '../site/settings.ts'
import { type ApiClient, ApiError, apiPath } from './api-client.ts'
import { checkLimits, chunksOf, type HashedFile, hashFiles } from './local-files.ts'
import { type Progress, progressBar } from './terminal.ts'

/** Each batch is stored by itself, so an interrupted deploy resumes after the last whole one. */
const BATCH_BYTES = 16 * 1024 ** 2
const BATCH_FILES = 1000
const BATCHES_AT_ONCE = 2

export interface DirectDeploy {
  readonly dir: string
  readonly site: string
  readonly settings: SettingsPatch
  readonly preview: boolean
}

export interface Deployed extends PublishedView {
  readonly files: number
  readonly uploaded: { readonly blobs: number; readonly bytes: number }
}

function batchesOf(files: readonly HashedFile[]): HashedFile[][] {
  const batches: HashedFile[][] = []
  let bytes = 0
  for (const file of files) {
    const batch = batches.at(-1)
    const fits = batch !== undefined && batch.length < BATCH_FILES && bytes + file.size <= BATCH_BYTES
    if (fits) batch.push(file)
    else batches.push([file])
    bytes = (fits ? bytes : 0) + file.size
  }
  return batches
}

function tarOf(files: readonly HashedFile[], progress: Progress): Readable {
  const tar = pack()
  async function* contentOf(file: HashedFile): AsyncGenerator<Buffer> {
    const { absolute, size } = file
    let read = 0
    for await (const chunk of chunksOf(file)) {
      read += chunk.length
      progress.advance(chunk.length)
      if (read <= size) yield chunk
    }
    if (read !== size) throw new Error(`${absolute} changed while it was being deployed`)
  }
  async function fill(): Promise<void> {
    for (const file of files) await pipeline(contentOf(file), tar.entry({ name: file.hash, size: file.size }))
    tar.finalize()
  }
  const archive = Readable.from(tar, { objectMode: false })
  fill().catch((error: Error) => archive.destroy(error))
  return archive
}

async function upload(api: ApiClient, site: string, files: readonly HashedFile[]): Promise<Deployed['uploaded']> {
  const bytes = files.reduce((sum, file) => sum + file.size, 0)
  const progress = progressBar('Uploading', bytes)
  try {
    await inParallel(batchesOf(files), BATCHES_AT_ONCE, (batch) =>
      api.upload('POST', apiPath`/sites/${site}/blobs`, tarOf(batch, progress), 'application/x-tar'),
    )
  } finally {
    progress.stop()
  }
  return { blobs: files.length, bytes }
}

async function attempt(api: ApiClient, { dir, site, settings, preview }: DirectDeploy): Promise<Deployed> {
  const folder = await readFolder(dir)
  const hashed = await hashFiles(folder)
  const byHash = new Map(Array.from(hashed.values(), (file) => [file.hash, file]))
  const { missing, limits } = await api.call<{ missing: string[]; limits: Limits }>(
    'POST',
    apiPath`/sites/${site}/missing-blobs`,
    {
      hashes: [...byHash.keys()],
    },
  )
  checkLimits(folder, limits)
  const uploaded = await upload(
    api,
    site,
    missing.flatMap((hash) => byHash.get(hash) ?? []),
  )
  const files = Array.from(hashed, ([path, { hash }]) => ({ path, hash }))
  const published = await api.call<PublishedView>('POST', apiPath`/sites/${site}/deploys`, { files, settings, preview })
  return { ...published, warnings: [...folder.warnings, ...published.warnings], files: files.length, uploaded }
}

/** Sends the blobs that the server lacks, then the list of files. */
export async function deployDirectly(api: ApiClient, deploy: DirectDeploy): Promise<Deployed> {
  try {
    return await attempt(api, deploy)
  } catch (error) {
    // A file was edited, or a blob collected, between the question and the deploy.
    if (error instanceof ApiError && error.code === 'MissingBlobs') return attempt(api, deploy)
    throw error
  }
}
