import { BadLine } from './lines.ts'

const MAX_PATH_LENGTH = 2048
const MAX_WILDCARDS = 16

export function isPathOrUrl(word: string): boolean {
  return /^(?:\/|https?:\/\/)/i.test(word)
}

/** Checks the path or URL that a rule or a block applies to. */
export function parseSource(word: string): { url?: URL; path: string } {
  if (!isPathOrUrl(word)) throw new BadLine('A path must start with /, http:// or https://')
  const origin = /^https?:\/\/[^/?#]*/i.exec(word)?.[0]
  const path = word.slice(origin?.length) || '/'
  if (path.length > MAX_PATH_LENGTH) throw new BadLine(`The path is longer than ${MAX_PATH_LENGTH} characters`)
  if (path.includes('#')) throw new BadLine('Browsers never send the part after #, so this path can never match')
  if (path.includes('?')) {
    throw new BadLine("A path can't hold a query. In _redirects, test one after the path: /shop id=:id /item/:id")
  }
  if (path.includes('%00')) throw new BadLine("A path can't hold %00")
  if (/[*:]/.test(path)) checkWildcards(path)
  return origin === undefined ? { path } : { url: parseOrigin(origin), path }
}

function checkWildcards(path: string): void {
  if (path.split(/\*+|\/:/).length - 1 > MAX_WILDCARDS) {
    throw new BadLine(`The path has more than ${MAX_WILDCARDS} stars and placeholders`)
  }
  if (/\/:[a-z_][^/*:]*(?:\*|:[a-z_])/i.test(path)) {
    throw new BadLine("A placeholder can't share its segment with * or with another placeholder")
  }
}

function parseOrigin(origin: string): URL {
  if (/[*@]/.test(origin) || !URL.canParse(origin)) throw new BadLine('The host must be one plain name')
  const url = new URL(origin)
  url.hostname = url.hostname.replace(/\.$/, '')
  return url
}
