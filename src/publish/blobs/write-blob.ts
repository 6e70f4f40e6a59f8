import { createHash } from 'node:crypto'
import { addAbortSignal } from 'node:stream'
import { blobKey, formKey } from '../../catalog/sites/blob-keys.ts'
import type { Blob, Content, Encoding } from '../../site/files.ts'
import type { ColdStore } from '../../storage/types.ts'
import { type SpooledFile, withSpool } from '../receive/spool.ts'
import { compress, compressAsStream, isWorthCompressing, savesEnough } from './compress.ts'

const MAX_IN_MEMORY_BYTES = 4 * 1024 ** 2

export interface Destination {
  readonly store: Pick<ColdStore, 'put'>
  /** A large file's compressed form is buffered here, because its key depends on its hash. */
  readonly tempDir: string
  readonly signal: AbortSignal | undefined
}

/** Stores a file's bytes, and each compressed form that saves enough. */
export function writeBlob(file: SpooledFile, destination: Destination): Promise<Blob> {
  destination.signal?.throwIfAborted()
  return (file.size <= MAX_IN_MEMORY_BYTES ? writeFromMemory : writeAsStreams)(file, destination)
}

async function writeFromMemory(file: SpooledFile, { store, signal }: Destination): Promise<Blob> {
  const { hash, size } = file
  const bytes = await file.bytes()
  const [forms] = await Promise.all([compress(bytes, file.text === 'utf8'), store.put(blobKey(hash), bytes, signal)])
  const put = async (encoding: Encoding): Promise<Content | undefined> => {
    const encoded = forms[encoding]
    if (!encoded) return undefined
    const form = { hash: createHash('sha256').update(encoded).digest('hex'), size: encoded.length }
    await store.put(formKey(file, encoding, form), encoded, signal)
    return form
  }
  const [br, gzip] = await Promise.all([put('br'), put('gzip')])
  return { hash, size, br, gzip }
}

async function writeAsStreams(file: SpooledFile, destination: Destination): Promise<Blob> {
  const { hash, size } = file
  await destination.store.put(blobKey(hash), file, destination.signal)
  if (!(await isWorthCompressing(file))) return { hash, size }
  // One after the other: each occupies one of the pool's four threads, which also read visitors' files.
  const br = await streamForm(file, 'br', destination)
  return { hash, size, br, gzip: br && (await streamForm(file, 'gzip', destination)) }
}

function streamForm(
  file: SpooledFile,
  encoding: Encoding,
  { store, tempDir, signal }: Destination,
): Promise<Content | undefined> {
  return withSpool(tempDir, async (spool) => {
    const encoded = compressAsStream(file, encoding)
    const form = await spool.append(signal ? addAbortSignal(signal, encoded) : encoded)
    if (!savesEnough(form.size, file.size)) return undefined
    await store.put(formKey(file, encoding, form), form, signal)
    return { hash: form.hash, size: form.size }
  })
}
