import type { Files } from './files.ts'
import type { Layout } from './layout.ts'

/** What each folder holds, found by searching the sorted paths. An entry for each folder could take far more memory. */
export class Folders {
  readonly #files: readonly string[]

  /** Quickest if `files` are in order already, as the catalog gives them. */
  constructor(files: Files, layout: Layout) {
    this.#files = [...files.keys()].filter((file) => layout.serves(file)).sort()
  }

  /** `folder` has both slashes. */
  has(folder: string): boolean {
    return folder === '/' || !this.namesIn(folder).next().done
  }

  /** A subfolder's name ends in a slash. */
  *namesIn(folder: string): Generator<string, void> {
    const prefix = folder.slice(1)
    for (let at = this.#firstFrom(prefix); ; ) {
      const file = this.#files[at]
      if (!file?.startsWith(prefix)) return
      const slash = file.indexOf('/', prefix.length)
      yield file.slice(prefix.length, slash < 0 ? undefined : slash + 1)
      // "0" sorts right after "/", so this skips all that the subfolder holds.
      at = slash < 0 ? at + 1 : this.#firstFrom(`${file.slice(0, slash)}0`)
    }
  }

  #firstFrom(path: string): number {
    let [low, high] = [0, this.#files.length]
    while (low < high) {
      const middle = (low + high) >>> 1
      if ((this.#files[middle] ?? '') < path) low = middle + 1
      else high = middle
    }
    return low
  }
}
