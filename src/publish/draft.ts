import { inTurns } from '../async/turns.ts'
import type { ReceivedBlob } from '../catalog/sites/blobs.ts'
import type { NewDeploy } from '../catalog/sites/deploys.ts'
import type { Warning } from '../site/files.ts'
import type { SpooledFile } from './receive/spool.ts'
import type { UploadSlot } from './receive/upload-queue.ts'

export interface DraftFile {
  /** Bytes that have just arrived, or a blob that the owner has already stored. */
  readonly content: SpooledFile | ReceivedBlob
  /** Used only if the file's extension gives no type. */
  readonly declaredType?: string
}

/** What a source hands to the publisher: a deploy that has not been checked or stored yet. */
export interface Draft extends Pick<NewDeploy, 'site' | 'source' | 'actor' | 'settings' | 'revision' | 'precondition'> {
  /** By path, as normalized by `sitePath`. */
  readonly files: ReadonlyMap<string, DraftFile>
  readonly preview?: boolean
  /** The source's own warnings, from reading the files. */
  readonly warnings?: readonly Warning[]
  readonly signal?: AbortSignal
  /** Set for an upload, whose access is checked again in each transaction that stores a part of the deploy. */
  readonly slot?: UploadSlot
}

export const isSpooled = (content: DraftFile['content']): content is SpooledFile => 'open' in content

export async function draftFilesOf(spooled: ReadonlyMap<string, SpooledFile>): Promise<Map<string, DraftFile>> {
  const files = new Map<string, DraftFile>()
  await inTurns(spooled, ([path, content]) => files.set(path, { content }))
  return files
}
