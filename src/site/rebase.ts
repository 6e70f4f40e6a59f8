import { Transform } from 'node:stream'
import { essenceOf } from './content-type.ts'
import { htmlReader, type Reader, scan } from './rebase/html.ts'
import { cssScanner, type UrlScanners, urlScanners } from './rebase/scanners.ts'
import { Splicer } from './rebase/splicer.ts'

const MAX_BUFFERED_BYTES = 1024 ** 2

export function needsRebase(type: string): boolean {
  return ['text/html', 'application/xhtml+xml', 'text/css'].includes(essenceOf(type))
}

function cssReader(splicer: Splicer, urls: UrlScanners): Reader {
  const scanner = cssScanner(urls)
  return {
    write(text): number {
      scan(scanner, text, splicer.end - text.length)
      return splicer.end
    },
    end: () => scanner('', splicer.end),
  }
}

/**
 * Puts `prefix` before each root-relative URL of an HTML or CSS file that lacks it, and switches off the `integrity`
 * of the site's own stylesheets. All other bytes pass as they are, in any encoding that extends ASCII; UTF-16 passes
 * unchanged. It holds back a few hundred bytes, and never over 1 MiB.
 */
export function rebase(type: string, prefix: string): Transform {
  // These are fine in a URL, but would end one in an attribute, a srcset or url().
  const inert = prefix.replace(/['()&,]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`)
  const splicer = new Splicer(inert)
  const urls = urlScanners(inert, (offset) => splicer.mark(offset))
  const essence = essenceOf(type)
  const reader = essence === 'text/css' ? cssReader(splicer, urls) : htmlReader(splicer, urls, essence !== 'text/html')
  // A URL must be read as far as the prefix is long to see if it has it, and each character may be an entity.
  const lookahead = 64 + 8 * inert.length
  return new Transform({
    transform(chunk: Buffer, _encoding, done): void {
      const text = chunk.toString('latin1')
      splicer.append(text)
      done(null, splicer.release(Math.max(reader.write(text) - lookahead, splicer.end - MAX_BUFFERED_BYTES)))
    },
    flush(done): void {
      reader.end()
      done(null, splicer.release(splicer.end))
    },
  })
}
