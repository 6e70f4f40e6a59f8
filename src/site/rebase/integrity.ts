const NOTED = new Set(['rel', 'as', 'href', 'integrity'])
const MAX_VALUE_LENGTH = 4096

/** The attributes of one `<link>`, gathered to tell whether its `integrity` would block a rewritten stylesheet. */
export class LinkTag {
  /** Where the name `integrity` starts. */
  integrityAt: number | undefined
  readonly #values = new Map<string, string>()
  #current: string | undefined

  begin(attribute: string, offset: number): void {
    // Of a repeated attribute the first counts.
    this.#current = NOTED.has(attribute) && !this.#values.has(attribute) ? attribute : undefined
    if (this.#current) this.#values.set(attribute, '')
    if (this.#current === 'integrity') this.integrityAt = offset
  }

  read(text: string): void {
    if (this.#current)
      this.#values.set(this.#current, (this.#values.get(this.#current) + text).slice(0, MAX_VALUE_LENGTH))
  }

  /** A full URL is the site's own if its path has the prefix, as a generator writes it when told its base URL. */
  isOwnStylesheet(prefix: string): boolean {
    const value = (attribute: string): string => this.#values.get(attribute)?.trim() ?? ''
    if (!/(?:^|\s)stylesheet(?:\s|$)/i.test(value('rel')) && value('as').toLowerCase() !== 'style') return false
    const [full, path = ''] = /^(?:[a-z][a-z\d+.-]*:|(?=\/\/))(?:\/\/[^/]*)?(.*)$/is.exec(value('href')) ?? []
    return full === undefined || path.startsWith(`${prefix}/`)
  }
}
