import { createHash } from 'node:crypto'
import { createReadStream, readFileSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { inParallel } from '../publish/in-parallel.ts'
import { Tally } from '../publish/tally.ts'
import { TextCheck } from '../publish/text-check.ts'
import { contentTypeOf } from '../site/content-type.ts'
import type { FileEntry } from '../site/files.ts'
import { type Finding, inspectSite } from '../site/inspect.ts'
import type { Limits } from '../site/limits.ts'
import type { Rules } from '../site/manifest.ts'
import type { Settings } from '../site/settings.ts'
import type { Folder, LocalFile } from './folder.ts'

const FILES_AT_ONCE = 8
const READ_WHOLE_BYTES = 1024 ** 2

export type HashedFile = LocalFile & FileEntry

/** A small file is read in one go and on this thread, as a stream would cost several times more. */
export const chunksOf = ({ absolute, size }: LocalFile): Iterable<Buffer> | AsyncIterable<Buffer> =>
  size < READ_WHOLE_BYTES ? [readFileSync(absolute)] : createReadStream(absolute, { highWaterMark: 256 * 1024 })

async function hashFile(path: string, file: LocalFile): Promise<HashedFile> {
  const hash = createHash('sha256')
  const text = new TextCheck()
  let size = 0
  for await (const chunk of chunksOf(file)) {
    hash.update(chunk)
    text.update(chunk)
    size += chunk.length
  }
  return { ...file, size, hash: hash.digest('hex'), type: contentTypeOf(path, text.verdict) }
}

/** A file is not read again if `known` has it with the same size and time. */
export async function hashFiles(
  folder: Folder,
  known?: ReadonlyMap<string, HashedFile>,
): Promise<Map<string, HashedFile>> {
  const hashed = await inParallel([...folder.files], FILES_AT_ONCE, async ([path, file]) => {
    const before = known?.get(path)
    const isSame = before?.size === file.size && before.mtimeMs === file.mtimeMs && before.absolute === file.absolute
    return [path, isSame ? before : await hashFile(path, file)] as const
  })
  return new Map(hashed)
}

export function checkLimits({ files }: Folder, limits: Limits): void {
  const tally = new Tally(limits)
  for (const [path, { size }] of files) tally.add(path, size)
}

/** The folder's rules, and all that a deploy of it would warn of. */
export async function inspectFolder(
  folder: Folder,
  settings: Settings,
  limits: Limits,
): Promise<{ rules: Rules; findings: Finding[] }> {
  const { files, warnings } = folder
  const { rules, findings } = await inspectSite({
    paths: new Set(files.keys()),
    sizeOf: (path) => files.get(path)?.size ?? 0,
    read: (path) => readFile(files.get(path)?.absolute ?? ''),
    settings,
    limits,
  })
  return {
    rules,
    findings: [...warnings.map((warning): Finding => ({ ...warning, severity: 'warning' })), ...findings],
  }
}
