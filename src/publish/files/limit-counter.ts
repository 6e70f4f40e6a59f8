import { formatBytes } from '../../site/bytes.ts'
import { type Limits, maxPathBytes } from '../../site/limits.ts'
import { HEADERS_FILE, REDIRECTS_FILE } from '../../site/manifest.ts'
import { Refusal } from '../../site/refusal.ts'
import { quoted } from './file-path.ts'

/** Checks a deploy's files against the limits one by one, so that it is refused before the excess is read. */
export class LimitCounter {
  readonly #limits: Limits
  #files = 0
  #bytes = 0
  #pathBytes = 0

  constructor(limits: Limits) {
    this.#limits = limits
  }

  /** Throws `PayloadTooLarge`, naming the file and the limit. */
  add(path: string, size: number): void {
    const { files, fileBytes, siteBytes, ruleFileBytes } = this.#limits
    this.#files += 1
    this.#bytes += size
    this.#pathBytes += Buffer.byteLength(path)
    if (size > fileBytes)
      refuse(path, `is ${formatBytes(size)}, past the limit of ${formatBytes(fileBytes)} for one file`)
    if (size > ruleFileBytes && (path === REDIRECTS_FILE || path === HEADERS_FILE)) {
      refuse(path, `is ${formatBytes(size)}, past the limit of ${formatBytes(ruleFileBytes)} for a file of rules`)
    }
    if (this.#files > files) refuse(path, `takes the site past the limit of ${files.toLocaleString('en')} files`)
    if (this.#bytes > siteBytes) refuse(path, `takes the site past the limit of ${formatBytes(siteBytes)} in all`)
    const pathBytes = maxPathBytes(this.#limits)
    if (this.#pathBytes > pathBytes) refuse(path, `takes the site past the limit of ${formatBytes(pathBytes)} of paths`)
  }
}

function refuse(path: string, problem: string): never {
  throw new Refusal('PayloadTooLarge', `${quoted(path)} ${problem}`)
}
