import { Unavailable } from '../async/unavailable.ts'
import type { Content } from '../site/files.ts'
import { Refusal } from '../site/refusal.ts'
import { type Bytes, peek, verified } from './byte-streams.ts'
import { openFile } from './open-file.ts'
import type { PdsFile } from './pds-file.ts'
import type { Repos } from './repos.ts'

/** Content that was published before, from the first of its origins that still has it. */
export async function refetch(
  repos: Pick<Repos, 'getBlob'>,
  origins: readonly PdsFile[],
  content: Content,
  signal?: AbortSignal,
): Promise<Bytes | undefined> {
  const mismatch = (): Error => new Unavailable(`The PDS sent other bytes for ${content.hash}`)
  for (const origin of origins) {
    try {
      const file = openFile(repos, origin, { maxBytes: content.size, signal })
      const [, bytes] = await peek(verified(file, { sha256: content.hash }, mismatch), 1)
      return bytes
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
    }
  }
  return undefined
}
