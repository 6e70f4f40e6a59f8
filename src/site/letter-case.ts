import { inTurns } from '../async/turns.ts'
import type { Files } from './files.ts'
import { Layout } from './layout.ts'
import { withoutFinalSlash } from './path.ts'
import type { Settings } from './settings.ts'

const fold = (text: string): string => text.toLowerCase()

/** Finds the file that a path would name if letter case did not count, as on Netlify. */
export class CaseInsensitiveIndex {
  readonly #folded: Layout

  private constructor(
    private readonly layout: Layout,
    /** The files that have capitals, by their folded name. Null where several share it. */
    private readonly capitalized: ReadonlyMap<string, string | null>,
    settings: Settings,
  ) {
    const has = (name: string): boolean => capitalized.has(name) || layout.serves(name)
    this.#folded = new Layout({ has }, { ...settings, indexFiles: settings.indexFiles?.map(fold) })
  }

  static async index(files: Files, layout: Layout, settings: Settings): Promise<CaseInsensitiveIndex> {
    const capitalized = new Map<string, string | null>()
    await inTurns(files.keys(), (file) => {
      const folded = fold(file)
      if (folded !== file) capitalized.set(folded, capitalized.has(folded) || files.has(folded) ? null : file)
    })
    return new CaseInsensitiveIndex(layout, capitalized, settings)
  }

  /** The one file that `path` can mean, and its own path in the same style: with or without `.html`. */
  find(path: string): { file: string; path: string } | undefined {
    const name = this.#folded.find(fold(path))?.file
    const file = name && (this.capitalized.has(name) ? this.capitalized.get(name) : name)
    if (!file || !this.layout.serves(file)) return undefined
    const bare = (each: string): string => fold(withoutFinalSlash(each))
    return { file, path: this.layout.pathsOf(file).find((each) => bare(each) === bare(path)) ?? `/${file}` }
  }
}
