import { inParallel } from '../async/parallel.ts'
import { formatBytes } from '../site/bytes.ts'
import type { Limits } from '../site/limits.ts'
import { Refusal } from '../site/refusal.ts'
import { AccountGone } from './errors.ts'
import { type Entry, FS, parseRoot, parseSubject, SUBFS, subjectsOf } from './lexicon.ts'
import type { RepoRecord } from './records.ts'
import type { Abortable, Repos } from './repos.ts'

export interface TreeRecord {
  readonly uri: string
  readonly did: string
  readonly rkey: string
  readonly cid: string
  /** In epoch milliseconds, by the writer's clock. `NaN` if the record doesn't say. */
  readonly createdAt: number
  readonly entries: readonly Entry[]
  /** The first record on the way from the root that is in this one's repository. A deploy writes it last. */
  readonly top?: TreeRecord
}

/** A site's fs record and all that it mounts. A subfs record that doesn't exist is `null`. */
export interface SiteRecords {
  readonly root: TreeRecord
  readonly subfs: ReadonlyMap<string, TreeRecord | null>
}

export type RecordSource = Pick<Repos, 'status' | 'getRecord'>

const CONCURRENCY = 4

/** Loads the records under a root, a level at a time. Each is loaded once, so a cycle ends. */
export async function loadRecords(
  repos: RecordSource,
  did: string,
  record: RepoRecord,
  { limits, signal }: Abortable & { limits: Limits },
): Promise<SiteRecords> {
  const root = await toTreeRecord(did, record)
  const fetchSubfs = subfsFetcher(repos, did, signal)
  const maxRecords = Math.max(100, Math.ceil(limits.files / 20))
  const maxBytes = Math.max(8 * 1024 ** 2, limits.files * 2048)
  const subfs = new Map<string, TreeRecord | null>()
  let bytes = 0

  async function load([uri, parent]: [string, TreeRecord]): Promise<void> {
    const found = await fetchSubfs(uri)
    if (!found) return
    bytes += JSON.stringify(found.value).length
    if (bytes > maxBytes) throw pastLimit(`${formatBytes(maxBytes)} of subfs records`)
    subfs.set(uri, await toTreeRecord(found.did, found, found.did === did ? root : topFor(found.did, parent)))
  }

  for (let level = [root]; level.length > 0; ) {
    const mounts = level.flatMap((parent) => subjectsOf(parent.entries).map((uri) => [uri, parent] as const))
    const wanted = new Map(mounts.filter(([uri]) => !subfs.has(uri)))
    for (const uri of wanted.keys()) subfs.set(uri, null)
    if (subfs.size > maxRecords) throw pastLimit(`${maxRecords} subfs records`)
    await inParallel(wanted, CONCURRENCY, load)
    level = [...wanted.keys()].flatMap((uri) => subfs.get(uri) ?? [])
  }
  return { root, subfs }
}

/** Whether no record has changed since it was loaded. If so, they form one consistent version. */
export async function areCurrent(
  repos: RecordSource,
  { root, subfs }: SiteRecords,
  { signal }: Abortable,
): Promise<boolean> {
  if (subfs.size === 0) return true
  const fetchSubfs = subfsFetcher(repos, root.did, signal)
  let same = true
  await inParallel(subfs, CONCURRENCY, async ([uri, loaded]) => {
    if (same && (await fetchSubfs(uri))?.cid !== loaded?.cid) same = false
  })
  return same && (await repos.getRecord(root.did, FS, root.rkey, { signal }))?.cid === root.cid
}

function subfsFetcher(
  repos: RecordSource,
  owner: string,
  signal?: AbortSignal,
): (uri: string) => Promise<(RepoRecord & { did: string }) | null> {
  const checked = new Map<string, Promise<unknown>>([[owner, Promise.resolve()]])
  return async (uri) => {
    const subject = parseSubject(uri)
    if (!subject) return null
    const { did, rkey } = subject
    try {
      if (!checked.has(did)) checked.set(did, repos.status(did, { signal }))
      await checked.get(did)
      const record = await repos.getRecord(did, SUBFS, rkey, { signal })
      return record && { ...record, did }
    } catch (error) {
      // To the caller, `AccountGone` would mean the site's owner.
      if (!(error instanceof AccountGone) || did === owner) throw error
      throw new Refusal('NotFound', `The site mounts ${uri}, which can't be read. ${error.message}`, { cause: error })
    }
  }
}

async function toTreeRecord(did: string, record: RepoRecord, top?: TreeRecord): Promise<TreeRecord> {
  const { uri, rkey, cid, value } = record
  const createdAt = typeof value.createdAt === 'string' ? Date.parse(value.createdAt) : Number.NaN
  return { uri, did, rkey, cid, createdAt, entries: await parseRoot(record), top }
}

function topFor(did: string, parent: TreeRecord): TreeRecord | undefined {
  return parent.did === did ? (parent.top ?? parent) : undefined
}

const pastLimit = (limit: string): Refusal => new Refusal('PayloadTooLarge', `The site is past the limit of ${limit}`)
