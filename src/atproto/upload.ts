import { formatBytes } from '../site/bytes.ts'
import { Refusal } from '../site/refusal.ts'
import { verified } from './byte-streams.ts'
import { each } from './each.ts'
import { encodeFile, type Form, formsOf, type SourceFile } from './encode-file.ts'
import { excerpt, XrpcRefusal } from './errors.ts'
import type { Keeper } from './keeper.ts'
import type { BlobRef, FileNode } from './lexicon.ts'
import type { OwnRepo } from './own-repo.ts'
import { typeOf } from './pds-file.ts'
import type { Abortable } from './repos.ts'

export interface Progress {
  /** `compare` counts files, `upload` new blobs, and `write` records. */
  readonly phase: 'compare' | 'upload' | 'write'
  readonly done: number
  readonly total: number
}

export interface UploadOptions extends Abortable {
  readonly concurrency?: number
  readonly onProgress?: (progress: Progress) => void
}

interface Destination {
  readonly repo: OwnRepo
  readonly keeper: Keeper
  /** By CID, the blobs that the PDS has. */
  readonly known: ReadonlyMap<string, BlobRef>
  /** By CID, those that this deploy has sent. It is added to. */
  readonly sent: Map<string, BlobRef>
}

/** Sees that the PDS has a blob for each file, and gives each file's node by its path. */
export async function uploadFiles(
  files: readonly SourceFile[],
  { repo, keeper, known, sent }: Destination,
  { concurrency = 4, onProgress, signal }: UploadOptions,
): Promise<Map<string, FileNode>> {
  async function phase<T>(
    name: Progress['phase'],
    items: readonly T[],
    work: (item: T) => Promise<void>,
  ): Promise<void> {
    let done = 0
    onProgress?.({ phase: name, done, total: items.length })
    await each(items, concurrency, async (item) => {
      signal?.throwIfAborted()
      await work(item)
      done++
      onProgress?.({ phase: name, done, total: items.length })
    })
  }

  const stored = (cid: string): BlobRef | undefined => sent.get(cid) ?? known.get(cid)
  const chosen = new Map<SourceFile, Form>()
  const missing = new Map<string, { file: SourceFile; form: Form }>()
  await phase('compare', files, async (file) => {
    const forms = await formsOf(file)
    const form = forms.find(({ cid }) => stored(cid)) ?? forms[0]
    chosen.set(file, form)
    if (!stored(form.cid)) missing.set(form.cid, { file, form })
  })

  // Largest first, so that a PDS which doesn't tell its limit shows it before the day's uploads are spent.
  const uploads = [...missing.values()].sort((a, b) => b.form.size - a.form.size)
  const [largest] = uploads
  if (largest && largest.form.size > ((await repo.blobLimit()) ?? Number.POSITIVE_INFINITY)) {
    throw tooLarge(largest.file, largest.form)
  }
  await phase('upload', uploads, async ({ file, form }) => {
    const blob = await upload(repo, file, form)
    sent.set(form.cid, blob)
    await keeper.add(blob)
  })

  const nodes = new Map<string, FileNode>()
  for (const [{ path }, { cid, encoding, base64 }] of chosen) {
    const blob = stored(cid)
    if (blob) nodes.set(path.normalize('NFC'), { type: 'file', blob, encoding, base64, mimeType: typeOf(path) })
  }
  return nodes
}

async function upload(repo: OwnRepo, file: SourceFile, form: Form): Promise<BlobRef> {
  const changed = (): Error => new Refusal('Conflict', `"${excerpt(file.path)}" changed during the deploy`)
  const blob = await repo
    .uploadBlob(() => verified(encodeFile(file), form, changed), form.size)
    .catch((error) => {
      throw error instanceof XrpcRefusal && error.status === 413 ? tooLarge(file, form) : error
    })
  if (blob.cid === form.cid) return blob
  throw new Refusal('Conflict', `Your PDS stored other bytes than were sent for "${excerpt(file.path)}"`)
}

function tooLarge({ path }: SourceFile, { size }: Form): Refusal {
  return new Refusal(
    'PayloadTooLarge',
    `"${excerpt(path)}" is ${formatBytes(size)}, more than your PDS takes in a blob`,
  )
}
