import { isConfigFile } from './manifest.ts'
import { withoutFinalSlash } from './path.ts'
import type { Settings } from './settings.ts'

export interface Found {
  readonly file: string
  /** Set when the file's own address has a final slash that the path lacks, or the other way round. */
  readonly movedTo?: string
}

const INDEX_FILES = ['index.html', 'index.htm']

/** A file named in the settings, as the manifest spells it. */
export function fileNamed(setting: string): string {
  return setting
    .normalize('NFC')
    .split('/')
    .filter((segment) => segment !== '' && segment !== '.')
    .join('/')
}

/** Which paths lead to which of a deploy's files. */
export class Layout {
  readonly #indexFiles: readonly string[]
  readonly #cleanUrls: boolean

  constructor(
    private readonly files: { has(file: string): boolean },
    settings: Settings,
  ) {
    this.#indexFiles = settings.indexFiles?.length ? settings.indexFiles.map(fileNamed) : INDEX_FILES
    this.#cleanUrls = settings.cleanUrls !== false
  }

  serves(file: string): boolean {
    return !isConfigFile(file) && this.files.has(file)
  }

  find(path: string): Found | undefined {
    const bare = withoutFinalSlash(path)
    const name = bare.slice(1)
    if (path === bare && this.serves(name)) return { file: name }
    const page = this.#cleanUrls && name !== '' && this.serves(`${name}.html`) ? `${name}.html` : undefined
    if (path === bare && page) return { file: page }
    const folder = name === '' ? '' : `${name}/`
    const index = this.#indexFiles.find((each) => this.serves(folder + each))
    // Relative links in /docs/index.html would resolve against / if it were served at /docs.
    if (index) return path === bare ? { file: folder + index, movedTo: `${bare}/` } : { file: folder + index }
    return page ? { file: page, movedTo: bare } : undefined
  }

  /** Every path that serves the file. */
  pathsOf(file: string): string[] {
    const own = `/${file}`
    const others = this.#indexFiles.filter((each) => own.endsWith(`/${each}`)).map((each) => own.slice(0, -each.length))
    if (own.endsWith('.html')) others.push(own.slice(0, -'.html'.length))
    return [own, ...others.filter((path) => this.find(path)?.file === file)]
  }
}
