// A backup is a tar: the header, the catalog's pages, the objects under their keys, and the seal.
import { createHash } from 'node:crypto'
import { z } from 'zod'

/** Raised only when an earlier release would misread the layout. A new migration does not need it. */
export const FORMAT = 1

export const HEADER_NAME = 'fenlight-backup.json'
export const SEAL_NAME = 'seal.json'
export const pageName = (index: number): string => `catalog/${String(index).padStart(6, '0')}.json`

export const anyHeader = z.object({ format: z.int().positive() })
export const header = anyHeader.extend({ createdAt: z.string(), migrations: z.array(z.int().positive()).min(1) })
export const seal = z.object({ sha256: z.string() })

const name = z.string().max(63)
export const rowPage = z
  .object({ table: name, columns: z.array(name).min(1), rows: z.array(z.array(z.string().nullable())) })
  .refine(({ columns, rows }) => rows.every((row) => row.length === columns.length))

export const sha256 = (bytes: Buffer): string => createHash('sha256').update(bytes).digest('hex')

/** The seal's digest: over what `sha256sum` would print for every entry before it, in order. */
export class SealDigest {
  readonly #hash = createHash('sha256')

  add(entry: string, sha256: string): void {
    this.#hash.update(`${sha256}  ${entry}\n`)
  }

  digest(): string {
    return this.#hash.digest('hex')
  }
}

/** The start of the SHA-256 that an object under this key must have. Undefined if no object has such a key. */
export function hashInKey(key: string): string | undefined {
  const [, , blob, form] = /^blobs\/([0-9a-f]{2})\/(\1[0-9a-f]{62})(?:\.([0-9a-f]{16})\.(?:br|gz))?$/.exec(key) ?? []
  return form ?? blob
}
