import type { Blob, Content, Encoding } from '../../site/files.ts'

/** The key of a blob's own bytes in storage, and the prefix of the keys of its compressed forms. */
export const blobKey = (hash: string): string => `blobs/${hash.slice(0, 2)}/${hash}`

/** A form's own hash is in its key, as two compressors need not agree and the bytes under a key must never change. */
export const formKey = (blob: Content, encoding: Encoding, form: Content): string =>
  `${blobKey(blob.hash)}.${form.hash.slice(0, 16)}.${encoding === 'br' ? 'br' : 'gz'}`

/** The hash of the blob that an object belongs to, whichever of its forms that is. */
export const hashOfKey = (key: string): string => key.replace(/^.*\/|\..*$/g, '')

export interface StoredObject {
  readonly key: string
  readonly size: number
  readonly sha256: string
}

/** Where a blob is stored: in `encoding` if it has that form, else as it is. */
export function objectOf(blob: Blob, encoding?: Encoding): StoredObject {
  const form = encoding && blob[encoding]
  return form
    ? { key: formKey(blob, encoding, form), size: form.size, sha256: form.hash }
    : { key: blobKey(blob.hash), size: blob.size, sha256: blob.hash }
}
