import { inParallel } from '../async/parallel.ts'
import { formatBytes } from '../site/bytes.ts'
import { Refusal } from '../site/refusal.ts'
import type { BlobPinner } from './blob-pinner.ts'
import { sha256Of, verified } from './byte-streams.ts'
import { encodeFile, type Form, formsOf, type SourceFile } from './encode-file.ts'
import { excerpt, XrpcRefusal } from './errors.ts'
import type { BlobRef, FileNode } from './lexicon.ts'
import type { OwnRepo } from './own-repo.ts'
import { typeOf } from './pds-file.ts'
import type { Abortable } from './repos.ts'

export interface Progress {
  /** `compare` goes through the files, and `upload` through the new blobs. After them the records are written. */
  readonly phase: 'compare' | 'upload'
  readonly done: number
  readonly total: number
  readonly doneBytes: number
  readonly totalBytes: number
}

export interface UploadOptions extends Abortable {
  readonly concurrency?: number
  readonly onProgress?: (progress: Progress) => void
}

interface Upload extends Form {
  readonly file: SourceFile
}

interface Destination {
  readonly repo: OwnRepo
  readonly pinner: BlobPinner
  /** By CID, the blobs that the PDS has. */
  readonly known: ReadonlyMap<string, BlobRef>
  /** By CID, those that this deploy has sent. It is added to. */
  readonly sent: Map<string, BlobRef>
}

/** Uploads the blobs that the PDS lacks, and returns each file's node by its path. */
export async function uploadFiles(
  files: readonly SourceFile[],
  { repo, pinner, known, sent }: Destination,
  options: UploadOptions,
): Promise<Map<string, FileNode>> {
  const stored = (cid: string): BlobRef | undefined => sent.get(cid) ?? known.get(cid)
  const chosen = new Map<SourceFile, Form>()
  const missing = new Map<string, Upload>()
  await runPhase('compare', files, options, async (file) => {
    const forms = await formsOf(file)
    const form = forms.find(({ cid }) => stored(cid)) ?? forms[0]
    chosen.set(file, form)
    if (!stored(form.cid)) missing.set(form.cid, { ...form, file })
  })

  // Largest first, so that an undeclared size limit is hit before the day's upload quota is spent.
  const uploads = [...missing.values()].sort((a, b) => b.size - a.size)
  const [largest] = uploads
  if (largest && largest.size > ((await repo.blobLimit()) ?? Number.POSITIVE_INFINITY)) {
    throw tooLarge(largest)
  }
  await runPhase('upload', uploads, options, async (item) => {
    const blob = await upload(repo, item)
    sent.set(item.cid, blob)
    await pinner.add(blob)
  })

  const nodes = new Map<string, FileNode>()
  for (const [{ path }, { cid, encoding, base64 }] of chosen) {
    const blob = stored(cid)
    if (blob) nodes.set(path.normalize('NFC'), { type: 'file', blob, encoding, base64, mimeType: typeOf(path) })
  }
  return nodes
}

async function runPhase<T extends { size: number }>(
  phase: Progress['phase'],
  items: readonly T[],
  { concurrency = 4, onProgress, signal }: UploadOptions,
  work: (item: T) => Promise<void>,
): Promise<void> {
  const totalBytes = items.reduce((sum, { size }) => sum + size, 0)
  let progress: Progress = { phase, done: 0, total: items.length, doneBytes: 0, totalBytes }
  onProgress?.(progress)
  await inParallel(items, concurrency, async (item) => {
    signal?.throwIfAborted()
    await work(item)
    progress = { ...progress, done: progress.done + 1, doneBytes: progress.doneBytes + item.size }
    onProgress?.(progress)
  })
}

async function upload(repo: OwnRepo, item: Upload): Promise<BlobRef> {
  const { file, cid, size } = item
  const changed = (): Error => new Refusal('Conflict', `"${excerpt(file.path)}" changed during the deploy`)
  const blob = await repo
    .uploadBlob(() => verified(encodeFile(file), { sha256: sha256Of(cid), size }, changed), size)
    .catch((error) => {
      throw error instanceof XrpcRefusal && error.status === 413 ? tooLarge(item) : error
    })
  if (blob.cid === cid) return blob
  throw new Refusal('Conflict', `Your PDS stored other bytes than were sent for "${excerpt(file.path)}"`)
}

function tooLarge({ file, size }: Upload): Refusal {
  const message = `"${excerpt(file.path)}" is ${formatBytes(size)}, more than your PDS takes in a blob`
  return new Refusal('PayloadTooLarge', message)
}
