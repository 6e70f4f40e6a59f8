import { Refusal } from '../../site/refusal.ts'
import { isAbsolute, namesIn, quoted } from '../files/file-path.ts'
import type { SpooledFile } from '../receive/spool.ts'
import { invalid } from './entry.ts'

export interface Folder {
  readonly kind: 'folder'
  readonly parent?: Folder
  readonly children: Map<string, Node>
}
export type Leaf =
  { readonly kind: 'file'; readonly file: SpooledFile } | { readonly kind: 'link'; readonly target: string }
export type Node = Folder | Leaf

/** Why a link leads to nothing that can be published. */
export type BrokenLink = 'lies outside the archive' | 'is not in the archive' | 'leads in a loop'

const MAX_LINKS_IN_A_ROW = 40

/** An archive's entries as a tree in memory. Links are resolved within it, so they can't reach the real disk. */
export class Tree {
  readonly root: Folder = { kind: 'folder', children: new Map() }
  readonly #maxFolders: number
  #folders = 0

  constructor(maxFolders: number) {
    this.#maxFolders = maxFolders
  }

  /** A later entry replaces an earlier one, as when unpacking. */
  put(path: string, leaf: Leaf): void {
    const names = path.split('/')
    const last = names.pop() ?? path
    let folder = this.root
    for (const [depth, name] of names.entries()) {
      const child = folder.children.get(name) ?? this.#addFolder(folder, name, path)
      if (child.kind !== 'folder') {
        throw invalid(
          `${quoted(path)} lies inside ${quoted(names.slice(0, depth + 1).join('/'))}, which is a ${child.kind}`,
        )
      }
      folder = child
    }
    if (folder.children.get(last)?.kind === 'folder')
      throw invalid(`${quoted(path)} is both a ${leaf.kind} and a folder`)
    folder.children.set(last, leaf)
  }

  /** What is at exactly this path, with no link followed. */
  get(path: string): Node | undefined {
    let node: Node | undefined = this.root
    for (const name of path.split('/')) node = node?.kind === 'folder' ? node.children.get(name) : undefined
    return node
  }

  #addFolder(parent: Folder, name: string, path: string): Folder {
    if (++this.#folders > this.#maxFolders) {
      const limit = this.#maxFolders.toLocaleString('en')
      throw new Refusal('PayloadTooLarge', `${quoted(path)} takes the archive past the limit of ${limit} folders`)
    }
    const folder: Folder = { kind: 'folder', parent, children: new Map() }
    parent.children.set(name, folder)
    return folder
  }
}

/** Where a link in `from` leads, through any others. `step` is called for each name on the way. */
export function follow(from: Folder, target: string, step: () => void): Exclude<Node, { kind: 'link' }> | BrokenLink {
  if (isAbsolute(target)) return 'lies outside the archive'
  const ahead = namesIn(target).reverse()
  let at: Exclude<Node, { kind: 'link' }> = from
  let links = 1
  for (let name = ahead.pop(); name !== undefined; name = ahead.pop()) {
    step()
    if (at.kind !== 'folder') return 'is not in the archive'
    const next: Node | undefined = name === '..' ? at.parent : at.children.get(name)
    if (!next) return name === '..' ? 'lies outside the archive' : 'is not in the archive'
    if (next.kind !== 'link') at = next
    else if (isAbsolute(next.target)) return 'lies outside the archive'
    else if (++links > MAX_LINKS_IN_A_ROW) return 'leads in a loop'
    else ahead.push(...namesIn(next.target).reverse())
  }
  return at
}
