import { Parser } from 'htmlparser2'

/** The syntax in which a text says that it is not UTF-8. */
export type CharsetDeclaration = 'html-charset' | 'xml-charset' | 'css-charset'

const BYTE_ORDER_MARK = '\xef\xbb\xbf'
const IN_CSS = /^@charset "([^"]*)";/
const IN_XML = /^<\?xml\s[^>]*?encoding\s*=\s*["']([^"']*)/
const IN_CONTENT_TYPE = /charset\s*=\s*["']?([^\s"';]+)/i
/** Real charsets that `TextDecoder` does not offer. */
const UNSUPPORTED = /^(?:(?:cs)?iso-?2022-?(?:kr|cn|cn-ext)|hz-gb-2312|iso-8859-16|x-user-defined)$/i

/** Browsers ignore an unknown label, and take a UTF-16 label for UTF-8, since they could read it as ASCII. */
function isOtherCharset(label: string | undefined): boolean {
  if (label === undefined) return false
  try {
    return !new TextDecoder(label).encoding.startsWith('utf-')
  } catch {
    return UNSUPPORTED.test(label.trim())
  }
}

function metaCharsetIn(html: string): string | undefined {
  // Nearly every page says UTF-8 or nothing, and need not be parsed.
  if (!/charset(?!=["']?utf-8)/i.test(html)) return undefined
  let label: string | undefined
  const onopentag = (name: string, { charset, content, 'http-equiv': header }: Record<string, string>): void => {
    if (name !== 'meta') return
    label ??=
      charset ?? (header?.toLowerCase() === 'content-type' ? IN_CONTENT_TYPE.exec(content ?? '')?.[1] : undefined)
  }
  new Parser({ onopentag }).end(html)
  return label
}

/** `start` is a file's first bytes, as Latin-1. */
export function otherCharsetIn(start: string): CharsetDeclaration | undefined {
  if (start.startsWith(BYTE_ORDER_MARK)) return undefined
  if (isOtherCharset(IN_CSS.exec(start)?.[1])) return 'css-charset'
  if (isOtherCharset(IN_XML.exec(start)?.[1])) return 'xml-charset'
  return isOtherCharset(metaCharsetIn(start)) ? 'html-charset' : undefined
}

/** The declarations that count in a file of this type. In a script, a `<meta>` is only a string. */
export function declarationsIn(essence: string): readonly string[] {
  if (essence === 'text/html') return ['html-charset', 'xml-charset']
  if (essence === 'text/css') return ['css-charset']
  return /[/+]xml$/.test(essence) ? ['xml-charset'] : []
}
