import { createHash } from 'node:crypto'
import { Unavailable } from '../async/unavailable.ts'
import type { Content } from '../site/files.ts'
import { Refusal } from '../site/refusal.ts'
import { type Bytes, peek } from './byte-streams.ts'
import { openFile } from './open-file.ts'
import type { PdsFile } from './pds-file.ts'
import type { Repos } from './repos.ts'

/** The last chunk waits for the check: a visitor who has `Content-Length` bytes takes them for the whole file. */
async function* matching(source: Bytes, { hash }: Content): AsyncGenerator<Uint8Array> {
  const digest = createHash('sha256')
  let held: Uint8Array | undefined
  for await (const chunk of source) {
    if (chunk.length === 0) continue
    digest.update(chunk)
    if (held) yield held
    held = chunk
  }
  if (digest.digest('hex') !== hash) throw new Unavailable(`The PDS sent other bytes for ${hash}`)
  if (held) yield held
}

/** Content that was published before, from the first of its origins that still has it. */
export async function refetch(
  repos: Pick<Repos, 'getBlob'>,
  origins: readonly PdsFile[],
  content: Content,
  signal?: AbortSignal,
): Promise<Bytes | undefined> {
  for (const origin of origins) {
    try {
      const [, bytes] = await peek(matching(openFile(repos, origin, { maxBytes: content.size, signal }), content), 1)
      return bytes
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
    }
  }
  return undefined
}
