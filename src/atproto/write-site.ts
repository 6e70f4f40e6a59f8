import { type Limits, PDS_LIMITS } from '../site/limits.ts'
import { BlobPinner } from './blob-pinner.ts'
import { checkFiles } from './check-files.ts'
import type { SourceFile } from './encode-file.ts'
import { isXrpcError } from './errors.ts'
import { takeInventory } from './inventory.ts'
import { type BlobRef, checkSiteName, FS, SETTINGS, SUBFS } from './lexicon.ts'
import { OwnRepo } from './own-repo.ts'
import { recordUri } from './records.ts'
import type { RetryOptions } from './retry.ts'
import type { Session } from './session.ts'
import { checkSettingsChange, mergeSettings, type SettingsChange } from './settings-record.ts'
import { split, treeFields } from './split.ts'
import { subfsKeys } from './subfs-keys.ts'
import { type UploadOptions, uploadFiles } from './upload.ts'

interface SiteOptions extends RetryOptions, UploadOptions {
  readonly limits?: Limits
  /** Merged into the site's settings record. */
  readonly settings?: SettingsChange
}

export interface WrittenSite {
  readonly uri: string
  readonly uploadedBlobs: number
  readonly uploadedBytes: number
  readonly subfsRecords: number
}

/**
 * Makes these files the site. Readers see the old site or the new, never a mix, and of two deploys at once the second
 * to finish gets a `Conflict`. After a failure or an abort, a second call goes on from the blobs that were uploaded.
 */
export async function writeSite(
  session: Session,
  name: string,
  files: readonly SourceFile[],
  options: SiteOptions = {},
): Promise<WrittenSite> {
  const { limits = PDS_LIMITS, settings = {}, signal, waitOut } = options
  checkSiteName(name)
  checkFiles(files, limits)
  checkSettingsChange(settings)

  const newKey = subfsKeys(name)
  // Blobs need pinning precisely when the deploy is aborted or rate limited, so this gets neither option.
  const pinner = new BlobPinner(new OwnRepo(session, {}), newKey)
  const repo = new OwnRepo(session, {
    signal,
    waitOut: waitOut && ((ms) => pinner.flush().then(() => waitOut(ms))),
  })
  const { rootCid, blobs, obsolete } = await takeInventory(repo, name)
  const sent = new Map<string, BlobRef>()

  async function write(known: ReadonlyMap<string, BlobRef>): Promise<number> {
    const { root, parts } = split(await uploadFiles(files, { repo, pinner, known, sent }, options), repo.did, newKey)
    const createdAt = new Date().toISOString()
    for (const [rkey, entries] of parts) await repo.putRecord(SUBFS, rkey, treeFields(entries, SUBFS, createdAt))
    await repo.putRecord(FS, name, { site: name, ...treeFields(root, FS, createdAt) }, rootCid)
    return parts.size
  }

  const subfsRecords = await write(blobs)
    .catch((error) => {
      // Records can name blobs that the PDS lacks, as after a move that left some behind.
      if (isXrpcError(error, 'BlobNotFound', 'InvalidMimeType', 'InvalidSize')) return write(new Map())
      throw error
    })
    .catch(async (error) => {
      await pinner.flush()
      throw error
    })
  await putSettings(repo, name, settings)
  await repo.deleteRecords(SUBFS, [...obsolete, ...pinner.keys])

  const uploadedBytes = [...sent.values()].reduce((sum, { size = 0 }) => sum + size, 0)
  return { uri: recordUri(repo.did, FS, name), uploadedBlobs: sent.size, uploadedBytes, subfsRecords }
}

/** Changes the fields given, and keeps the rest of the record, even those that only other clients know. */
export async function writeSettings(
  session: Session,
  name: string,
  change: SettingsChange,
  options: RetryOptions = {},
): Promise<void> {
  checkSiteName(name)
  checkSettingsChange(change)
  await putSettings(new OwnRepo(session, options), name, change)
}

/** Deletes a site's records, its root first. Subfs records that may be shared stay. Gives whether it existed. */
export async function deleteSite(session: Session, name: string, options: RetryOptions = {}): Promise<boolean> {
  checkSiteName(name)
  const repo = new OwnRepo(session, options)
  const { rootCid, obsolete } = await takeInventory(repo, name)
  if (rootCid) await repo.deleteRecords(FS, [name])
  if (await repo.getRecord(SETTINGS, name)) await repo.deleteRecords(SETTINGS, [name])
  await repo.deleteRecords(SUBFS, obsolete)
  return rootCid !== null
}

async function putSettings(repo: OwnRepo, name: string, change: SettingsChange): Promise<void> {
  if (Object.values(change).every((value) => value === undefined)) return
  const record = await repo.getRecord(SETTINGS, name)
  await repo.putRecord(SETTINGS, name, mergeSettings(record?.value, change), record?.cid ?? null)
}
