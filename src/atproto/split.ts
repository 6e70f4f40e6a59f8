import { type Entry, type FileNode, FS, leaves, SUBFS, subjectsOf } from './lexicon.ts'
import { recordUri } from './records.ts'

/** Older PDSes take 150 KiB for a whole request. */
const MAX_RECORD_BYTES = 128 * 1024
const MAX_ENTRIES = 500

export interface Split {
  readonly root: readonly Entry[]
  /** By key. Each comes after those that it mounts. */
  readonly parts: ReadonlyMap<string, readonly Entry[]>
}

/**
 * Arranges files, by path, into a root and as many subfs records as it takes for each to fit. Mounts are all flat,
 * which is the one kind that every reader takes the same way inside a subfs record.
 */
export function split(files: ReadonlyMap<string, FileNode>, did: string, newKey: () => string): Split {
  const parts = new Map<string, readonly Entry[]>()

  function moveOut(entries: readonly Entry[]): Entry[] {
    return batches(entries).map((batch) => {
      const rkey = newKey()
      parts.set(rkey, batch)
      // The name is dropped in reading, but wispctl tells mounts apart by it.
      const name = `__${rkey.slice(-40)}`
      return { name, node: { type: 'subfs', subject: recordUri(did, SUBFS, rkey), flat: true } }
    })
  }

  function shrink(entries: Entry[]): Entry[] {
    if (batches(entries).length <= 1) return entries
    // Mounts stay where they are for as long as they can, since readers limit how deep they nest.
    const hasMount = (entry: Entry): boolean => subjectsOf([entry]).length > 0
    const plain = entries.filter((entry) => !hasMount(entry))
    return shrink(plain.length > 0 ? [...entries.filter(hasMount), ...moveOut(plain)] : moveOut(entries))
  }

  function build(folder: Iterable<readonly [string, FileNode]>): Entry[] {
    const entries: Entry[] = []
    const children = new Map<string, [string, FileNode][]>()
    for (const [path, node] of folder) {
      const slash = path.indexOf('/')
      const name = path.slice(0, slash)
      if (slash < 0) entries.push({ name: path, node })
      else if (children.has(name)) children.get(name)?.push([path.slice(slash + 1), node])
      else children.set(name, [[path.slice(slash + 1), node]])
    }
    for (const [name, child] of children) entries.push({ name, node: { type: 'directory', entries: build(child) } })
    return shrink(entries)
  }

  return { root: build([...files].sort(([a], [b]) => (a < b ? -1 : 1))), parts }
}

function batches(entries: readonly Entry[]): Entry[][] {
  const all: Entry[][] = []
  let room = 0
  for (const entry of entries) {
    const size = Buffer.byteLength(JSON.stringify(entryJson(entry, SUBFS)))
    if (size > room || all.at(-1)?.length === MAX_ENTRIES) {
      all.push([])
      room = MAX_RECORD_BYTES
    }
    all.at(-1)?.push(entry)
    room -= size
  }
  return all
}

/** The fields that fs and subfs records share. As with other clients, `fileCount` leaves out what is mounted. */
export function treeFields(entries: readonly Entry[], collection: string, createdAt: string): object {
  const fileCount = [...leaves(entries)].filter(({ type }) => type === 'file').length
  return { root: nodeJson({ type: 'directory', entries }, collection), fileCount, createdAt }
}

function entryJson({ name, node }: Entry, collection: string): object {
  return { name, node: nodeJson(node, collection) }
}

function nodeJson(node: Entry['node'], collection: string): object {
  const json = { $type: `${collection}#${node.type}`, ...node }
  if (node.type === 'directory') return { ...json, entries: node.entries.map((entry) => entryJson(entry, collection)) }
  if (node.type !== 'file') return collection === FS ? json : { ...json, flat: undefined }
  const { cid, mimeType, size } = node.blob
  return { ...json, blob: { $type: 'blob', ref: { $link: cid }, mimeType, size } }
}
