import { likelyPaths } from './likely-paths.ts'

const MAX_PATHS = 200
const LABELLED_PATH = /^\W{0,9}(?:path|for|from|source|location|route|url|match)\b[^\w/]{1,9}(\/.*)/is
const HEADER_LIKE = /^[!"']?\s?[a-z][\w-]*["']?[\s:=]+\S/i

/**
 * Paths that the next guard in `_headers` may be meant for, beside that of its block: one that is commented out, one
 * on a line that is not read as a path, or one that stands directly above the block's own.
 */
export class MisplacedPaths {
  #paths = new Set<string>()

  add(paths: readonly string[]): void {
    for (const path of paths) this.#paths.add(path)
    if (this.#paths.size > MAX_PATHS) this.#paths = new Set(['/*'])
  }

  /** `comment` is what follows the `#`. */
  noteComment(comment: string): void {
    const path = /^[#\s]*((?:\/|https?:\/\/)\S*)$/i.exec(comment)?.[1]
    if (path) this.add(likelyPaths(path))
  }

  noteLine(text: string): void {
    const labelled = LABELLED_PATH.exec(text)?.[1]
    const isPathLike = !HEADER_LIKE.test(text) || /^\w+:\/|^[^:]*\w\/\*/.test(text)
    if (labelled || isPathLike) this.add(likelyPaths(labelled ?? text))
  }

  /** Gives the paths, and forgets them. */
  take(): string[] {
    const paths = [...this.#paths]
    this.#paths.clear()
    return paths
  }
}
