import { createHash } from 'node:crypto'
import { createReadStream, readFileSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { LRU } from 'tiny-lru'
import { inParallel } from '../async/parallel.ts'
import type { Folder, LocalFile } from '../publish/files/folder.ts'
import { isBrotli } from '../publish/files/is-brotli.ts'
import { LimitCounter } from '../publish/files/limit-counter.ts'
import { TextCheck } from '../publish/files/text-check.ts'
import { contentTypeOf, decodedTypeOf } from '../site/content-type.ts'
import type { Encoding, Encodings, FileEntry, Files } from '../site/files.ts'
import { type Finding, type Inspection, inspectSite } from '../site/inspect.ts'
import type { Limits } from '../site/limits.ts'
import type { Settings } from '../site/settings.ts'
import { SIGNATURE_BYTES, SignatureCheck, signatureOf } from '../site/signature.ts'

const FILES_AT_ONCE = 8
const READ_WHOLE_BYTES = 1024 ** 2
/** A preview inspects its folder for every request. */
const checkedEncodings = new LRU<boolean>(100_000)

export type HashedFile = LocalFile & FileEntry

/** A small file is read in one go and on this thread, as a stream would cost several times more. */
export const chunksOf = ({ absolute, size }: LocalFile): Iterable<Buffer> | AsyncIterable<Buffer> =>
  size < READ_WHOLE_BYTES ? [readFileSync(absolute)] : createReadStream(absolute, { highWaterMark: 256 * 1024 })

async function hashFile(path: string, file: LocalFile): Promise<HashedFile> {
  const hash = createHash('sha256')
  const text = new TextCheck()
  const signature = new SignatureCheck()
  let size = 0
  for await (const chunk of chunksOf(file)) {
    hash.update(chunk)
    text.update(chunk)
    signature.update(chunk)
    size += chunk.length
  }
  const type = contentTypeOf(path, text.result, undefined, signature.result)
  return { ...file, size, hash: hash.digest('hex'), type }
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
  const counter = new LimitCounter(limits)
  for (const [path, { size }] of files) counter.add(path, size)
}

async function isEncoded({ absolute, size, mtimeMs }: LocalFile, encoding: Encoding): Promise<boolean> {
  const key = `${encoding} ${size} ${mtimeMs} ${absolute}`
  const result =
    checkedEncodings.get(key) ??
    (encoding === 'br'
      ? await isBrotli(createReadStream(absolute), size)
      : signatureOf(await buffer(createReadStream(absolute, { end: SIGNATURE_BYTES - 1 }))) === 'gzip')
  checkedEncodings.set(key, result)
  return result
}

async function confirmEncodings({ files }: Folder, claims: Encodings): Promise<Encodings> {
  const confirmed = await inParallel([...claims], FILES_AT_ONCE, async ([path, encoding]) => {
    const file = files.get(path)
    return file !== undefined && isEncoded(file, encoding)
  })
  return new Map([...claims].filter((_, index) => confirmed[index]))
}

/** The files as a deploy would list them. */
export function withEncodings(files: Files, encodings: Encodings): Files {
  const listed = new Map(files)
  for (const [path, encoding] of encodings) {
    const entry = files.get(path)
    if (entry) listed.set(path, { ...entry, type: decodedTypeOf(path), encoding })
  }
  return listed
}

/** The folder's rules, and all that a deploy of it would warn of. */
export async function inspectFolder(folder: Folder, settings: Settings, limits: Limits): Promise<Inspection> {
  const { files, warnings } = folder
  const { findings, ...inspection } = await inspectSite({
    paths: new Set(files.keys()),
    sizeOf: (path) => files.get(path)?.size ?? 0,
    read: (path) => readFile(files.get(path)?.absolute ?? ''),
    confirmEncodings: (claims) => confirmEncodings(folder, claims),
    settings,
    limits,
  })
  return {
    ...inspection,
    findings: [...warnings.map((warning): Finding => ({ ...warning, severity: 'warning' })), ...findings],
  }
}
