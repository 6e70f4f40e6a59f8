import { pacer } from '../async/turns.ts'
import { formatBytes } from '../site/bytes.ts'
import type { Warning } from '../site/files.ts'
import type { Limits } from '../site/limits.ts'
import { Refusal } from '../site/refusal.ts'
import { excerpt } from './errors.ts'
import type { Entry, FileNode, SubfsNode } from './lexicon.ts'
import { maxStoredBytes, type PdsFile } from './pds-file.ts'
import type { SiteRecords, TreeRecord } from './site-records.ts'

const MAX_MOUNT_DEPTH = 10
export const MAX_PATH_BYTES = 1024
const MAX_WARNINGS = 100

/** The walk's position: its folder (empty, or ending in a slash), its record, and the mounts that led there. */
interface Place {
  readonly folder: string
  readonly record: TreeRecord
  readonly mounts: readonly string[]
}

/** A site's records as one list of files. Folders with the same name merge, and a duplicate file is refused. */
export async function flatten(
  records: SiteRecords,
  limits: Limits,
): Promise<{ files: PdsFile[]; warnings: Warning[] }> {
  const walk = new Walk(records.subfs, limits)
  await walk.visit(records.root.entries, { folder: '', record: records.root, mounts: [] })
  return { files: [...walk.files.values()], warnings: walk.warnings }
}

class Walk {
  readonly files = new Map<string, PdsFile>()
  readonly warnings: Warning[] = []
  readonly #folders = new Set<string>()
  readonly #pace = pacer()
  #entries = 0
  #storedBytes = 0

  constructor(
    private readonly subfs: SiteRecords['subfs'],
    private readonly limits: Limits,
  ) {}

  async visit(entries: readonly Entry[], place: Place): Promise<void> {
    // A few records that each mount the next many times would make billions of entries, none of them a file.
    const maxEntries = Math.max(4000, this.limits.files * 4)
    for (const { name, node } of entries) {
      await this.#pace()
      if (++this.#entries > maxEntries) throw tooLarge(`The site is past the limit of ${maxEntries} files and folders`)
      const path = place.folder + name.normalize('NFC')
      if (node.type === 'file') this.#addFile(path, node, place.record.did)
      else if (node.type === 'directory') await this.visit(node.entries, this.#enter(path, place))
      else if (node.type === 'subfs') await this.#mount(node, node.flat ? place : this.#enter(path, place))
      else if (this.warnings.length < MAX_WARNINGS) {
        this.warnings.push({ file: path, line: 0, message: 'Left out: it is neither a file, a folder nor a subfs' })
      }
    }
  }

  #enter(path: string, place: Place): Place {
    this.#checkFree(path)
    this.#folders.add(path)
    return { ...place, folder: `${path}/` }
  }

  #mount({ subject }: SubfsNode, { folder, mounts }: Place): Promise<void> {
    const record = this.subfs.get(subject)
    if (!record) throw new Refusal('NotFound', `The site mounts ${subject}, which does not exist`)
    if (mounts.includes(subject)) throw new Refusal('InvalidRequest', `${subject} mounts itself, in a cycle`)
    if (mounts.length === MAX_MOUNT_DEPTH) throw tooLarge(`Subfs records nest past the limit of ${MAX_MOUNT_DEPTH}`)
    return this.visit(record.entries, { folder, record, mounts: [...mounts, subject] })
  }

  #addFile(path: string, { blob, encoding, base64, mimeType }: FileNode, did: string): void {
    const { files, fileBytes, siteBytes } = this.limits
    this.#checkFree(path)
    if (this.#folders.has(path)) throw duplicate(path)
    if (this.files.size === files) throw tooLarge(`The site is past the limit of ${files} files`)

    const storedSize = blob.size
    this.#storedBytes += storedSize ?? 0
    if ((storedSize ?? 0) > (encoding || base64 ? maxStoredBytes(fileBytes) : fileBytes)) {
      throw tooLarge(`"${excerpt(path)}" is past the limit of ${formatBytes(fileBytes)} for one file`)
    }
    if (this.#storedBytes > maxStoredBytes(siteBytes, this.files.size + 1)) {
      throw tooLarge(`The site is past the limit of ${formatBytes(siteBytes)}`)
    }
    this.files.set(path, { path, did, cid: blob.cid, storedSize, encoding, base64, mimeType })
  }

  #checkFree(path: string): void {
    if (this.files.has(path)) throw duplicate(path)
    if (Buffer.byteLength(path) > MAX_PATH_BYTES) {
      throw tooLarge(`"${excerpt(path)}" has a path past the limit of ${MAX_PATH_BYTES} bytes`)
    }
  }
}

const tooLarge = (message: string): Refusal => new Refusal('PayloadTooLarge', message)
const duplicate = (path: string): Refusal => new Refusal('InvalidRequest', `The site has "${excerpt(path)}" twice`)
