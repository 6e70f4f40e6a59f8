import { createHash } from 'node:crypto'
import { objectOf, type StoredObject } from '../../catalog/sites/blob-keys.ts'
import type { Blob } from '../../site/files.ts'
import type { ColdStore } from '../../storage/types.ts'

export type Problem = 'missing' | 'corrupt'

export interface BlobObject extends StoredObject {
  readonly form: 'identity' | 'br' | 'gzip'
}

export class DamagedObject extends Error {
  override readonly name = 'DamagedObject'

  constructor(
    readonly key: string,
    readonly problem: Problem,
  ) {
    super(`The stored object ${key} is ${problem}. Run "fenlight verify" to see whose it is and set it aside.`)
  }
}

export const objectsOf = (blob: Blob): BlobObject[] => [
  { ...objectOf(blob), form: 'identity' },
  ...(['br', 'gzip'] as const).filter((form) => blob[form]).map((form) => ({ ...objectOf(blob, form), form })),
]

/** Streams an object. Throws `DamagedObject` if it is missing, or at its end if its size or hash is wrong. */
export async function* readChecked(
  cold: ColdStore,
  object: StoredObject,
  signal?: AbortSignal,
): AsyncGenerator<Buffer> {
  const stream = await cold.read(object.key, { signal, patient: true })
  if (!stream) throw new DamagedObject(object.key, 'missing')
  const hash = createHash('sha256')
  let size = 0
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    size += chunk.length
    if (size > object.size) break
    hash.update(chunk)
    yield chunk
  }
  if (size !== object.size || hash.digest('hex') !== object.sha256) throw new DamagedObject(object.key, 'corrupt')
}

/** Reads the whole object. An outage is thrown, and never reported as damage. */
export async function problemOf(
  cold: ColdStore,
  object: StoredObject,
  signal?: AbortSignal,
): Promise<Problem | undefined> {
  try {
    for await (const _ of readChecked(cold, object, signal));
    return undefined
  } catch (error) {
    if (error instanceof DamagedObject) return error.problem
    throw error
  }
}
