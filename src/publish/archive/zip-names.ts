import { isUtf8 } from 'node:buffer'
import yauzl, { type Entry as ZipEntry } from 'yauzl'
import { pacer } from '../../async/turns.ts'
import { type CodePage, guessCodePage } from './code-page.ts'
import type { EntryName } from './entry.ts'

const UTF8_FLAG = 0x800
const MAX_SURVEYED_ENTRIES = 50_000
const MAX_SAMPLES = 200
const MAX_SAMPLE_BYTES = 1024

/** Undefined if the zip does not say how the name is encoded. */
function unicodeNameOf({ generalPurposeBitFlag, fileNameRaw, extraFields }: ZipEntry): string | undefined {
  const name = yauzl.getFileNameLowLevel(UTF8_FLAG, fileNameRaw, extraFields, false)
  // Many tools write UTF-8 and don't say so. A code page is hardly ever valid UTF-8 by chance.
  if (isUtf8(fileNameRaw) || generalPurposeBitFlag & UTF8_FLAG) return name
  // Unless a Unicode path field has supplied the name, its bytes have become replacement characters.
  return name.includes('\ufffd') ? undefined : name
}

/** Reads the names of one zip. Those that are not Unicode share a code page, which is guessed from all of them. */
export class ZipNames {
  #codePage: Promise<CodePage | undefined> | undefined

  /** `entries` goes through the zip's index from its start. It is called only if a guess is needed. */
  constructor(private readonly entries: () => Promise<AsyncIterable<ZipEntry>>) {}

  async of(entry: ZipEntry): Promise<EntryName> {
    const name = unicodeNameOf(entry)
    if (name !== undefined) return { name }
    this.#codePage ??= this.#guess(entry)
    const codePage = await this.#codePage
    const decoded = codePage?.decode(entry.fileNameRaw)
    return codePage && decoded
      ? { name: decoded.replaceAll('\\', '/'), guessedEncoding: codePage.name }
      : { name: yauzl.getFileNameLowLevel(0, entry.fileNameRaw, [], false), guessedEncoding: 'CP437 (Western)' }
  }

  async #guess(first: ZipEntry): Promise<CodePage | undefined> {
    const samples: Buffer[] = []
    const pace = pacer()
    let surveyed = 0
    for await (const entry of await this.entries()) {
      const isSample = entry.fileNameRaw.length <= MAX_SAMPLE_BYTES && unicodeNameOf(entry) === undefined
      if (isSample) samples.push(entry.fileNameRaw)
      if (++surveyed === MAX_SURVEYED_ENTRIES || samples.length === MAX_SAMPLES) break
      await pace()
    }
    return guessCodePage(samples.length > 0 ? samples : [first.fileNameRaw])
  }
}
