import { pacer } from '../../async/turns.ts'
import { formatBytes } from '../../site/bytes.ts'
import type { Warning } from '../../site/files.ts'
import { type Limits, maxPathBytes } from '../../site/limits.ts'
import { Refusal } from '../../site/refusal.ts'
import { isAbsolute, namesIn, quoted, sitePath } from '../files/file-path.ts'
import { LimitCounter } from '../files/limit-counter.ts'
import type { SpooledFile } from '../receive/spool.ts'
import { type Entry, invalid } from './entry.ts'
import { type Folder, follow, type Leaf, Tree } from './tree.ts'

/** What macOS adds beside the files it packs. */
const JUNK_FILES = /(^|\/)(__MACOSX|\.DS_Store|\._[^/]*)(\/|$)/
const MAX_TARGET_LENGTH = 1024
const MAX_LEFT_OUT_WARNINGS = 50
const STEPS_PER_ENTRY = 16
/** Roughly what a file takes in memory, and each folder above it. */
const MEMORY_BYTES = { file: 600, folder: 250 }

/** Where an archive's files go. Each call may wait, or throw to end the upload. */
export interface ArchiveSink {
  append(content: AsyncIterable<Uint8Array>): Promise<SpooledFile>
  /** Called before the collector uses that much more memory. */
  reserveMemory?(bytes: number): Promise<void>
  /** Passes a zip's bytes through on their way to disk. */
  watchZip?(bytes: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array>
}

/** Leaves room for a folder beside every file, and for the `._` file that macOS adds to each. */
export function maxEntries(limits: Limits): number {
  return 4 * limits.files + 1000
}

/** Turns an archive's entries into a site's files, within the limits. */
export class Collector {
  readonly #sink: ArchiveSink
  readonly #limits: Limits
  readonly #counter: LimitCounter
  readonly #tree: Tree
  readonly #pace = pacer()
  readonly #files = new Map<string, SpooledFile>()
  readonly #warnings: Warning[] = []
  #guessedName: Warning | undefined
  #leftOut = 0
  #entries = 0
  #junkBytes = 0
  #linkLength = 0
  #steps = 0

  constructor(sink: ArchiveSink, limits: Limits) {
    this.#sink = sink
    this.#limits = limits
    this.#counter = new LimitCounter(limits)
    this.#tree = new Tree(maxEntries(limits))
  }

  async add(entry: Entry): Promise<void> {
    await this.#pace()
    if (++this.#entries > maxEntries(this.#limits)) {
      throw tooLarge(entry.name, `${maxEntries(this.#limits).toLocaleString('en')} entries`)
    }
    // The archive's own root, as `./` or `/`.
    if (entry.kind === 'folder' && namesIn(entry.name).length === 0) return
    const path = sitePath(entry.name, 'InvalidArchive')
    if (JUNK_FILES.test(path)) return this.#discard(path, entry)
    if (entry.kind !== 'folder') await this.#reserveMemory(path, path.split('/').length - 1)
    if (entry.kind !== 'folder' && entry.guessedEncoding) this.#guessedName ??= guessedName(path, entry.guessedEncoding)
    if ('target' in entry) this.#countLink(path, entry.target)

    switch (entry.kind) {
      case 'file':
        this.#counter.add(path, entry.size)
        return this.#tree.put(path, { kind: 'file', file: await this.#sink.append(entry.content) })
      case 'hardlink':
        return this.#tree.put(path, this.#original(path, entry.target))
      case 'symlink':
        return this.#tree.put(path, { kind: 'link', target: entry.target.normalize('NFC') })
      case 'special':
        return this.#leaveOut(path, 'it is a device or a pipe, not a file')
    }
  }

  /** The files, with a copy for whatever a symbolic link leads to. */
  async finish(): Promise<{ files: Map<string, SpooledFile>; warnings: Warning[] }> {
    await this.#addFolder(this.#tree.root, '', new Set(), false)
    const unlisted = this.#leftOut - this.#warnings.length
    if (unlisted > 0) this.#warnings.push({ file: '.', line: 0, message: `${unlisted} more entries were left out` })
    if (this.#guessedName) this.#warnings.push(this.#guessedName)
    return { files: this.#files, warnings: this.#warnings }
  }

  async #discard(path: string, entry: Entry): Promise<void> {
    if (entry.kind !== 'file') return
    this.#junkBytes += entry.size
    if (this.#junkBytes > this.#limits.siteBytes) throw tooLarge(path, formatBytes(this.#limits.siteBytes))
    for await (const _ of entry.content) await this.#pace()
  }

  async #reserveMemory(path: string, folders: number): Promise<void> {
    await this.#sink.reserveMemory?.(MEMORY_BYTES.file + folders * MEMORY_BYTES.folder + 2 * path.length)
  }

  #countLink(path: string, target: string): void {
    if (target.length > MAX_TARGET_LENGTH) throw tooLarge(path, `${MAX_TARGET_LENGTH} characters for a link`)
    this.#linkLength += path.length + target.length
    const limit = maxPathBytes(this.#limits)
    if (this.#linkLength > limit) throw tooLarge(path, `${formatBytes(limit)} of links`)
  }

  /** A hard link names an earlier entry, from the archive's root. */
  #original(path: string, target: string): Leaf {
    const original = isAbsolute(target) ? undefined : this.#tree.get(namesIn(target).join('/').normalize('NFC'))
    if (!original || original.kind === 'folder') {
      throw invalid(`${quoted(path)} is a hard link to ${quoted(target)}, which is not a file in the archive`)
    }
    if (original.kind === 'file') this.#counter.add(path, original.file.size)
    return original
  }

  async #addFolder(folder: Folder, prefix: string, above: Set<Folder>, isCopy: boolean): Promise<void> {
    above.add(folder)
    for (const [name, child] of folder.children) {
      await this.#pace()
      const path = prefix + name
      const copied = isCopy || child.kind === 'link'
      // A copy's path is new, and may be too long.
      if (copied) this.#step(sitePath(path, 'InvalidArchive'))
      if (copied) await this.#reserveMemory(path, 0)
      const node = child.kind === 'link' ? follow(folder, child.target, () => this.#step(path)) : child

      if (typeof node === 'string' || (node.kind === 'folder' && above.has(node))) {
        const link = child.kind === 'link' ? `it is a link to ${quoted(child.target)}, which` : 'it'
        this.#leaveOut(path, `${link} ${typeof node === 'string' ? node : 'leads in a loop'}`)
      } else if (node.kind === 'folder') {
        await this.#addFolder(node, `${path}/`, above, copied)
      } else {
        if (copied) this.#counter.add(path, node.file.size)
        this.#files.set(path, node.file)
      }
    }
    above.delete(folder)
  }

  /** Links to folders of links multiply. The file limit does not stop those that lead to no file. */
  #step(path: string): void {
    const limit = STEPS_PER_ENTRY * maxEntries(this.#limits)
    if (++this.#steps > limit) throw tooLarge(path, `${limit.toLocaleString('en')} steps along links`)
  }

  #leaveOut(file: string, reason: string): void {
    if (++this.#leftOut <= MAX_LEFT_OUT_WARNINGS) this.#warnings.push({ file, line: 0, message: `Left out: ${reason}` })
  }
}

function guessedName(file: string, encoding: string): Warning {
  const message =
    `The archive does not say how this name and others like it are encoded, so they were read as ${encoding}. ` +
    'If the name looks wrong, deploy the folder itself, or pack it with UTF-8 names'
  return { file, line: 0, message }
}

function tooLarge(name: string, limit: string): Refusal {
  return new Refusal('PayloadTooLarge', `${quoted(name)} takes the archive past the limit of ${limit}`)
}
