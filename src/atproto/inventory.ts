import { Refusal } from '../site/refusal.ts'
import { type BlobRef, type Entry, FS, leaves, parseRoot, parseSubject, SUBFS, subjectsOf } from './lexicon.ts'
import type { OwnRepo } from './own-repo.ts'
import { type RepoRecord, recordUri } from './records.ts'
import { isOwnKey, isSplitKey } from './subfs-keys.ts'

/** What a repository holds before one of its sites is replaced or deleted. */
export interface Inventory {
  /** Of the site's fs record, if it has one. */
  readonly rootCid: string | null
  /** By CID, the blobs that any site or subfs record names. None needs uploading. */
  readonly blobs: ReadonlyMap<string, BlobRef>
  /** The keys of the subfs records that the site alone needs, and those that its interrupted deploys left. */
  readonly obsolete: readonly string[]
}

export async function takeInventory(repo: Pick<OwnRepo, 'did' | 'listRecords'>, site: string): Promise<Inventory> {
  const blobs = new Map<string, BlobRef>()
  const mounts = new Map<string, string[]>()
  const rootUri = recordUri(repo.did, FS, site)
  let rootCid: string | null = null
  for (const collection of [FS, SUBFS]) {
    for await (const record of repo.listRecords(collection)) {
      const entries = await entriesOf(record)
      mounts.set(record.uri, subjectsOf(entries))
      if (record.uri === rootUri) rootCid = record.cid
      for (const node of leaves(entries)) {
        if (node.type === 'file' && node.blob.size !== undefined) blobs.set(node.blob.cid, node.blob)
      }
    }
  }

  const mounted = reachable(mounts, [rootUri])
  const keyOf = (uri: string): string => parseSubject(uri)?.rkey ?? ''
  const isSites = (uri: string): boolean => (mounted.has(uri) ? isSplitKey : isOwnKey)(site, keyOf(uri))
  const otherRoots = [...mounts.keys()].filter((uri) => uri !== rootUri && !parseSubject(uri))
  const needed = reachable(mounts, otherRoots)
  const obsolete = [...mounts.keys()].filter((uri) => isSites(uri) && !needed.has(uri)).map(keyOf)
  return { rootCid, blobs, obsolete }
}

function reachable(mounts: ReadonlyMap<string, string[]>, roots: string[]): Set<string> {
  const found = new Set(roots)
  for (const uri of found) for (const subject of mounts.get(uri) ?? []) found.add(subject)
  return found
}

/** A malformed record must not stand in the way of the deploy that would replace it. */
async function entriesOf(record: RepoRecord): Promise<Entry[]> {
  try {
    return await parseRoot(record)
  } catch (error) {
    if (error instanceof Refusal) return []
    throw error
  }
}
