import type { Files } from './files.ts'
import type { Layout } from './layout.ts'

/** The names in each folder, by its path with both slashes. A folder's name ends in a slash. */
export type Folders = ReadonlyMap<string, readonly string[]>

export function indexFolders(files: Files, layout: Layout): Folders {
  const folders = new Map<string, string[]>([['/', []]])
  for (const file of files.keys()) {
    if (!layout.serves(file)) continue
    for (let path = `/${file}`; ; ) {
      const parent = path.slice(0, path.lastIndexOf('/', path.length - 2) + 1)
      const names = folders.get(parent)
      if (names) {
        names.push(path.slice(parent.length))
        break
      }
      folders.set(parent, [path.slice(parent.length)])
      path = parent
    }
  }
  return folders
}
