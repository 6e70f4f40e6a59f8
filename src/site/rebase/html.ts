import { Tokenizer, type TokenizerCallbacks } from 'htmlparser2'
import { LinkTag } from './integrity.ts'
import { cssScanner, type Scanner, srcsetScanner, type UrlScanners } from './scanners.ts'
import type { Splicer } from './splicer.ts'

/** Takes the text that was just appended to a splicer, and marks its URLs there. */
export interface Reader {
  /** Returns the offset from which the text is still needed. */
  write(text: string): number
  end(): void
}

const URL_ATTRIBUTES = new Set(['src', 'href', 'action', 'data', 'poster', 'formaction', 'xlink:href'])
const FOREIGN = new Set(['svg', 'math'])

function scannerFor(attribute: string, urls: UrlScanners): Scanner | undefined {
  if (URL_ATTRIBUTES.has(attribute)) return urls()
  if (attribute === 'srcset' || attribute === 'imagesrcset') return srcsetScanner(urls)
  return attribute === 'style' ? cssScanner(urls) : undefined
}

export function scan(scanner: Scanner, text: string, offset: number): void {
  for (let at = 0; at < text.length; at++) scanner(text.charAt(at), offset + at)
}

function ignore(): void {}

/** In XHTML, and inside `<svg>` or `<math>`, `<title/>` is an empty element. In HTML it opens one that holds only text. */
export function htmlReader(splicer: Splicer, urls: UrlScanners, isXhtml: boolean): Reader {
  let tag = ''
  let foreignDepth = 0
  let scanner: Scanner | undefined
  let scanned = 0
  let isValueBegun = false
  let link: LinkTag | undefined

  const read = (start: number, end: number): void => {
    if (scanner) scan(scanner, splicer.slice(start, end), start)
    scanned = end
    isValueBegun = true
  }
  const begin = (next: Scanner | undefined, offset: number): void => {
    scanner?.('', offset)
    scanner = next
    scanned = offset
    isValueBegun = false
  }
  /** A stylesheet's hash no longer holds once its URLs have the prefix, so the attribute is renamed. */
  const endLink = (): void => {
    if (link?.integrityAt !== undefined && link.isOwnStylesheet(splicer.prefix)) splicer.mark(link.integrityAt, 'data-')
    link = undefined
  }
  const openTag = (end: number): void => begin(tag === 'style' ? cssScanner(urls) : undefined, end)

  const callbacks: TokenizerCallbacks = {
    onopentagname(start, end): void {
      tag = splicer.slice(start, end).toLowerCase()
      link = tag === 'link' ? new LinkTag() : undefined
    },
    onattribname(start, end): void {
      const name = splicer.slice(start, end).toLowerCase()
      link?.begin(name, start)
      begin(scannerFor(name, urls), end)
    },
    onattribdata(start, end): void {
      link?.read(splicer.slice(start, end))
      read(start, end)
    },
    onattribentity(codepoint): void {
      link?.read(String.fromCodePoint(codepoint))
      // The tokenizer does not tell where an entity stands, so its place is worked out from what came before.
      if (!scanner) return
      const offset = isValueBegun ? scanned : scanned + splicer.slice(scanned, splicer.end).indexOf('&')
      scanner(String.fromCodePoint(codepoint), offset)
      scanned = offset + (/^&#?\w+;?/.exec(splicer.slice(offset, offset + 64))?.[0].length ?? 0)
      isValueBegun = true
    },
    onattribend: (_quote, end) => begin(undefined, end),
    onopentagend(end): void {
      if (FOREIGN.has(tag)) foreignDepth++
      endLink()
      openTag(end)
    },
    onselfclosingtag(end): void {
      endLink()
      if (isXhtml || foreignDepth > 0) begin(undefined, end)
      else openTag(end)
    },
    isInForeignContext: () => foreignDepth > 0,
    ontext: read,
    onclosetag(start, end): void {
      if (foreignDepth > 0 && FOREIGN.has(splicer.slice(start, end).toLowerCase())) foreignDepth--
      begin(undefined, end)
    },
    onend: () => begin(undefined, splicer.end),
    oncdata: ignore,
    oncomment: ignore,
    ondeclaration: ignore,
    onprocessinginstruction: ignore,
    ontextentity: ignore,
  }
  const tokenizer = new Tokenizer({ recognizeSelfClosing: isXhtml }, callbacks)
  return {
    write(text): number {
      tokenizer.write(text)
      return Math.min(link?.integrityAt ?? splicer.end, scanner ? scanned : splicer.end)
    },
    end: () => tokenizer.end(),
  }
}
