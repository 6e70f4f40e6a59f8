import { formatBytes } from '../site/bytes.ts'
import type { Limits } from '../site/limits.ts'
import { Refusal } from '../site/refusal.ts'
import type { SourceFile } from './encode-file.ts'
import { excerpt } from './errors.ts'
import { MAX_PATH_BYTES } from './flatten.ts'
import { isEntryName, MAX_FOLDER_DEPTH, MAX_NAME_BYTES } from './lexicon.ts'

/** Refuses files that would make a site which can't be read back. */
export function checkFiles(files: readonly Omit<SourceFile, 'open'>[], limits: Limits): void {
  const bytes = files.reduce((sum, { size }) => sum + size, 0)
  if (files.length === 0) throw new Refusal('InvalidRequest', 'A site needs at least one file')
  if (files.length > limits.files) throw tooLarge(`The site has ${files.length} files`, `${limits.files} files`)
  if (bytes > limits.siteBytes) throw tooLarge(`The site is ${formatBytes(bytes)}`, formatBytes(limits.siteBytes))

  const paths = new Set<string>()
  const folders = new Set<string>()
  for (const file of files) {
    const path = file.path.normalize('NFC')
    const names = path.split('/')
    const quoted = `"${excerpt(path)}"`
    if (file.size > limits.fileBytes) {
      throw tooLarge(`${quoted} is ${formatBytes(file.size)}`, `${formatBytes(limits.fileBytes)} for one file`)
    }
    if (!names.every(isEntryName) || names.length > MAX_FOLDER_DEPTH || Buffer.byteLength(path) > MAX_PATH_BYTES) {
      const rule = `up to ${MAX_FOLDER_DEPTH} names of ${MAX_NAME_BYTES} bytes, ${MAX_PATH_BYTES} bytes in all`
      throw new Refusal('InvalidRequest', `${quoted} can't be a path in a site: ${rule}, and no \\, . or ..`)
    }
    const above = names.slice(1).map((_, index) => names.slice(0, index + 1).join('/'))
    if (paths.has(path) || folders.has(path) || above.some((folder) => paths.has(folder))) {
      throw new Refusal('InvalidRequest', `${quoted} clashes with another file's path`)
    }
    paths.add(path)
    for (const folder of above) folders.add(folder)
  }
}

function tooLarge(what: string, limit: string): Refusal {
  return new Refusal('PayloadTooLarge', `${what}, past the limit of ${limit}`)
}
