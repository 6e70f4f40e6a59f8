import { createHash } from 'node:crypto'
import { addAbortSignal } from 'node:stream'
import { blobKey, formKey } from '../../catalog/sites/blob-keys.ts'
import type { Blob, Content, Encoding } from '../../site/files.ts'
import type { ColdStore } from '../../storage/types.ts'
import { compress, compressAsStream, isWorthCompressing, pays } from './compress.ts'
import { type Piece, withSpool } from '../receive/spool.ts'

const MAX_IN_MEMORY_BYTES = 4 * 1024 ** 2

export interface Destination {
  readonly store: Pick<ColdStore, 'put'>
  /** Where the form of a large file waits until its hash, and so its key, is known. */
  readonly tempDir: string
  readonly signal: AbortSignal | undefined
}

/** Stores a file's bytes, and the compressed forms of them that pay. */
export function writeBlob(piece: Piece, destination: Destination): Promise<Blob> {
  destination.signal?.throwIfAborted()
  return (piece.size <= MAX_IN_MEMORY_BYTES ? writeFromMemory : writeAsStreams)(piece, destination)
}

async function writeFromMemory(piece: Piece, { store, signal }: Destination): Promise<Blob> {
  const { hash, size } = piece
  const bytes = await piece.bytes()
  const [forms] = await Promise.all([compress(bytes, piece.text === 'utf8'), store.put(blobKey(hash), bytes, signal)])
  const put = async (encoding: Encoding): Promise<Content | undefined> => {
    const encoded = forms[encoding]
    if (!encoded) return undefined
    const form = { hash: createHash('sha256').update(encoded).digest('hex'), size: encoded.length }
    await store.put(formKey(piece, encoding, form), encoded, signal)
    return form
  }
  const [br, gzip] = await Promise.all([put('br'), put('gzip')])
  return { hash, size, br, gzip }
}

async function writeAsStreams(piece: Piece, destination: Destination): Promise<Blob> {
  const { hash, size } = piece
  await destination.store.put(blobKey(hash), piece, destination.signal)
  if (!(await isWorthCompressing(piece))) return { hash, size }
  // One after the other: a form keeps a thread of the pool busy, and visitors' files are read on the same four.
  const br = await streamForm(piece, 'br', destination)
  return { hash, size, br, gzip: br && (await streamForm(piece, 'gzip', destination)) }
}

function streamForm(
  piece: Piece,
  encoding: Encoding,
  { store, tempDir, signal }: Destination,
): Promise<Content | undefined> {
  return withSpool(tempDir, async (spool) => {
    const encoded = compressAsStream(piece, encoding)
    const form = await spool.append(signal ? addAbortSignal(signal, encoded) : encoded)
    if (!pays(form.size, piece.size)) return undefined
    await store.put(formKey(piece, encoding, form), form, signal)
    return { hash: form.hash, size: form.size }
  })
}
