import type { Contents } from '../../../publish/archive/index.ts'
import { packingWarnings } from '../../../publish/archive/packing-warnings.ts'
import { IGNORE_FILE, leftOutWarnings } from '../../../publish/files/ignore-rules.ts'
import type { SpooledFile } from '../../../publish/receive/spool.ts'
import { checkIgnoreFileSize, chooseFiles } from './choose.ts'

/** Zipping a folder in a file manager puts everything inside that folder. */
function unwrap(files: Contents['files']): Map<string, SpooledFile> {
  const entries = [...files]
  const top = /^[^/]+\//.exec(entries[0]?.[0] ?? '')?.[0] ?? ''
  const isWrapper = top !== '.well-known/' && entries.every(([path]) => path.startsWith(top))
  return new Map(entries.map(([path, file]) => [isWrapper ? path.slice(top.length) : path, file]))
}

/** Unwraps an archive and applies ignore rules, so that it gives the same site as dropping its folder. */
export async function tidyArchive(owner: string, archive: Contents): Promise<Contents> {
  const unwrapped = unwrap(archive.files)
  const ignoreFile = unwrapped.get(IGNORE_FILE)
  checkIgnoreFileSize(ignoreFile?.size ?? 0)
  const { kept, leftOut } = await chooseFiles(owner, [...unwrapped.keys()], await ignoreFile?.bytes())
  const files = new Map([...unwrapped].filter((_, index) => kept[index]))

  const outdated = new Set(packingWarnings([...archive.files.keys()]).map(({ message }) => message))
  const warnings = archive.warnings.filter(({ message }) => !outdated.has(message))
  return {
    files,
    warnings: [...packingWarnings([...files.keys()]), ...leftOutWarnings(leftOut.paths, leftOut.count), ...warnings],
  }
}
