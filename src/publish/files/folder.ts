import { existsSync, type Stats } from 'node:fs'
import { readdir, readFile, realpath, stat } from 'node:fs/promises'
import { isAbsolute, join, relative, sep } from 'node:path'
import type { Warning } from '../../site/files.ts'
import { Refusal } from '../../site/refusal.ts'
import { findPathConflict, quoted, sitePath } from './file-path.ts'
import { IGNORE_FILE, IgnoreRules, leftOutWarnings, readIgnoreFile } from './ignore-rules.ts'

export interface LocalFile {
  readonly absolute: string
  readonly size: number
  readonly mtimeMs: number
}

export interface Folder {
  /** By site path. */
  readonly files: Map<string, LocalFile>
  readonly warnings: Warning[]
}

/** Where a name in a folder leads, or why it is left out. */
type Found = { absolute: string; stats: Stats } | { problem: string }

/** Links to folders of links multiply. */
const MAX_LINKED_ENTRIES = 200_000

/** The files that a deploy of `dir` publishes. Links are followed as long as they stay inside it. */
export async function readFolder(dir: string): Promise<Folder> {
  const root = await rootOf(dir)
  const walk = new Walk(root, await ignoreRulesOf(root))
  await walk.visit([root], '', false)

  const { files, warnings, ignored } = walk
  if (files.size === 0) throw refusal(`${quoted(dir)} has no files to publish: it is empty, or all in it is ignored`)
  const conflict = await findPathConflict(files.keys())
  if (conflict)
    throw refusal(`${quoted(conflict.file)} would be both a file and the folder of ${quoted(conflict.inside)}`)
  return { files, warnings: [...leftOutWarnings(ignored.sort()), ...warnings] }
}

async function rootOf(dir: string): Promise<string> {
  // An unset shell variable would otherwise publish the working directory.
  if (dir === '') throw refusal('The path of the folder to publish is empty')
  const root = await realpath(dir).catch((error) => {
    throw codeOf(error) === 'ENOENT' ? refusal(`The folder ${quoted(dir)} does not exist`) : unreadable(dir, error)
  })
  if (!(await stat(root)).isDirectory()) throw refusal(`${quoted(dir)} is not a folder`)
  return root
}

async function ignoreRulesOf(root: string): Promise<string[]> {
  const bytes = await readFile(join(root, IGNORE_FILE)).catch((error) => {
    if (codeOf(error) === 'ENOENT') return Buffer.alloc(0)
    throw unreadable(IGNORE_FILE, error)
  })
  return readIgnoreFile(bytes)
}

class Walk implements Folder {
  readonly files = new Map<string, LocalFile>()
  readonly warnings: Warning[] = []
  /** What the defaults left out, and the owner should hear of. */
  readonly ignored: string[] = []
  readonly #root: string
  readonly #rules: IgnoreRules
  #linkedEntries = 0

  constructor(root: string, rules: string[]) {
    this.#root = root
    this.#rules = new IgnoreRules(rules)
  }

  /** `trail` holds the real paths of the folders that led here, this one first. */
  async visit(trail: readonly [string, ...string[]], prefix: string, linked: boolean): Promise<void> {
    const [folder] = trail
    const entries = await readdir(folder, { withFileTypes: true }).catch((error) => {
      throw unreadable(folder, error)
    })
    if (linked) this.#linkedEntries += entries.length
    if (this.#linkedEntries > MAX_LINKED_ENTRIES) {
      throw refusal(`At ${quoted(prefix)}, links pass the limit of ${MAX_LINKED_ENTRIES.toLocaleString('en')} entries`)
    }

    const kept = entries
      .map((entry) => ({ entry, path: prefix + entry.name.normalize('NFC') }))
      .filter(({ entry, path }) => !this.#skips(entry.isDirectory() ? `${path}/` : path))
      .sort((a, b) => (a.path < b.path ? -1 : 1))
    const looked = await Promise.all(
      kept.map(async ({ entry, path }) => {
        const isLink = entry.isSymbolicLink()
        return { path, isLink, found: await this.#look(join(folder, entry.name), isLink) }
      }),
    )

    for (const { path, isLink, found } of looked) {
      if ('problem' in found) this.#leaveOut(path, found.problem)
      else if (found.stats.isFile()) this.#keep(sitePath(path), found.absolute, found.stats)
      else if (!found.stats.isDirectory()) this.#leaveOut(path, 'it is a device, a socket or a pipe, not a file')
      else if (this.#skips(`${path}/`)) continue
      else if (trail.includes(found.absolute)) this.#leaveOut(path, 'it is a link that leads in a loop')
      else await this.visit([found.absolute, ...trail], `${path}/`, linked || isLink)
    }
  }

  #skips(path: string): boolean {
    if (!this.#rules.ignores(path)) return false
    if (this.#rules.isWorthNaming(path, (file) => existsSync(join(this.#root, file)))) this.ignored.push(path)
    return true
  }

  async #look(name: string, isLink: boolean): Promise<Found> {
    try {
      const absolute = isLink ? await realpath(name) : name
      if (isLink && !isInside(this.#root, absolute)) {
        return { problem: `it is a link to ${quoted(absolute)}, which lies outside the folder` }
      }
      return { absolute, stats: await stat(absolute) }
    } catch (error) {
      const code = codeOf(error)
      if (code === 'ELOOP') return { problem: 'it is a link that leads in a loop' }
      if (code !== 'ENOENT' && code !== 'ENOTDIR') throw unreadable(name, error)
      if (isLink) return { problem: 'it is a link to something that does not exist' }
      return { problem: name.includes('\ufffd') ? 'its name is not valid UTF-8' : 'it was removed meanwhile' }
    }
  }

  #keep(path: string, absolute: string, { size, mtimeMs }: Stats): void {
    if (this.files.has(path)) throw refusal(`Two files have the path ${quoted(path)}, spelled differently. Rename one`)
    this.files.set(path, { absolute, size, mtimeMs })
  }

  #leaveOut(file: string, reason: string): void {
    this.warnings.push({ file, line: 0, message: `Left out: ${reason}` })
  }
}

function isInside(root: string, path: string): boolean {
  const way = relative(root, path)
  return way.split(sep)[0] !== '..' && !isAbsolute(way)
}

function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code
}

function unreadable(path: string, cause: unknown): Refusal {
  return refusal(`${quoted(path)} can't be read (${codeOf(cause)})`, cause)
}

function refusal(message: string, cause?: unknown): Refusal {
  return new Refusal('InvalidRequest', message, { cause })
}
