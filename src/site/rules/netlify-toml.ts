import { type HeaderBlock, NETLIFY_TOML } from '../manifest.ts'
import { isLikeRole, startsLikePassword } from './guard-words.ts'
import { likelyPaths } from './likely-paths.ts'
import type { Line, Report } from './lines.ts'
import { lock, PathlessGuard } from './lock.ts'

const TABLE = /^\[\[?\s*([\w.\s"'-]+)\]/
const KEY =
  /(?:^|[{,.])\s{0,9}["']?([\p{L}\p{Pd}_ ]{1,40})["']?\s{0,9}[=:]\s{0,9}(?=("[^"]{0,2048}"|'[^']{0,2048}'|[^\s{}]{0,300}))/gu
/** These hold a query's parameters, and what a proxy sends upstream. */
const NOT_CONDITIONS = /\b(?:query|headers)\s*=\s*\{[^{}]*\}/g

type Kind = 'redirects' | 'headers'

/** Finds the guards in a `netlify.toml`. It goes by lines, so that a file that is not valid TOML hides none. */
export class TomlScanner {
  readonly #blocks: HeaderBlock[] = []
  readonly #seen = new Set<Kind>()
  #kind: Kind | undefined
  #mayHoldGuard = true
  #paths: string[] = []
  #guardLine: number | undefined

  constructor(
    private readonly file: string,
    private readonly report: Report,
  ) {}

  get count(): number {
    return this.#blocks.length + this.#paths.length
  }

  read({ number, text }: Line): void {
    const table = TABLE.exec(text)?.[1]
    const array = /^(redirects|headers)\s*=\s*\[/.exec(text)?.[1]
    if (table !== undefined || array) this.#enter(array ?? table ?? '', number)
    if (!this.#kind) return
    for (const [at, entry] of text
      .replace(NOT_CONDITIONS, '')
      .split(/(?<=^|\[\s?|\},\s?)\{/)
      .entries()) {
      if (at > 0) this.#close()
      for (const [, key = '', value = ''] of entry.matchAll(KEY)) this.#readKey(key.trim(), value, number)
    }
  }

  /** Blocks that lock the guards' paths. */
  finish(): HeaderBlock[] {
    this.#close()
    return this.#blocks
  }

  #enter(table: string, line: number): void {
    const [, name, part] = /(?:^|\.)(redirect|header)s?(?:\.(\w+))?\s*$/i.exec(table) ?? []
    if (!part) this.#close()
    this.#kind = name ? (`${name.toLowerCase()}s` as Kind) : undefined
    this.#mayHoldGuard = part !== 'query' && part !== 'headers'
    if (!this.#kind || this.#seen.has(this.#kind)) return
    this.#seen.add(this.#kind)
    this.report('warning', line, `${NETLIFY_TOML} is not read: move its ${this.#kind} to _${this.#kind}`)
  }

  #readKey(key: string, value: string, line: number): void {
    if (!this.#mayHoldGuard) return
    if (/^(?:for|from)$/i.test(key)) this.#paths.push(...likelyPaths(value))
    else if (startsLikePassword(`${key}: ${value}`) || (isLikeRole(key) && !/^x-/i.test(key))) this.#guardLine ??= line
  }

  #close(): void {
    if (this.#guardLine !== undefined) {
      if (this.#paths.length === 0) throw new PathlessGuard(this.file, this.#guardLine)
      for (const block of lock(this.#paths, this.#guardLine, this.file)) this.#blocks.push(block)
    }
    this.#paths = []
    this.#guardLine = undefined
  }
}
