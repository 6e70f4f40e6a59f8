import { parseCidSafe, SHA256_HASH_CODE } from '@atproto/lex-data'
import { isValidRecordKey } from '@atproto/syntax'
import { z } from 'zod'
import { pacer } from '../async/turns.ts'
import { Refusal } from '../site/refusal.ts'
import { isDid } from '../site/site-id.ts'
import { excerpt } from './errors.ts'

export const FS = 'place.wisp.fs'
export const SUBFS = 'place.wisp.subfs'
export const SETTINGS = 'place.wisp.settings'

export const MAX_NAME_BYTES = 255
export const MAX_FOLDER_DEPTH = 100

/** A blob as a record names it. `size` is of the stored bytes; the oldest records lack it. */
export interface BlobRef {
  readonly cid: string
  readonly mimeType: string
  readonly size: number | undefined
}

export interface FileNode {
  readonly type: 'file'
  readonly blob: BlobRef
  readonly encoding?: 'gzip'
  readonly base64?: boolean
  readonly mimeType?: string
}

export interface SubfsNode {
  readonly type: 'subfs'
  readonly subject: string
  readonly flat: boolean
}

export interface Entry {
  readonly name: string
  /** `unknown` stands for a kind of node that was added to the lexicon later. */
  readonly node: FileNode | SubfsNode | { type: 'directory'; entries: readonly Entry[] } | { type: 'unknown' }
}

const cid = z
  .string()
  .max(128)
  .refine((text) => parseCidSafe(text)?.multihash.code === SHA256_HASH_CODE, 'not a SHA-256 CID')
export const blobRef: z.ZodType<BlobRef> = z.union(
  [
    z
      .object({ ref: z.object({ $link: cid }), mimeType: z.string(), size: z.int() })
      // An old reference that went through a newer library has the size -1.
      .transform(({ ref, mimeType, size }) => ({ cid: ref.$link, mimeType, size: size < 0 ? undefined : size })),
    z.object({ cid, mimeType: z.string() }).transform((legacy) => ({ ...legacy, size: undefined })),
  ],
  'not a reference to a blob',
)
const fileNode = z.object({
  blob: blobRef,
  encoding: z.literal('gzip').optional(),
  base64: z.boolean().optional(),
  mimeType: z.string().max(255).optional().catch(undefined),
})
const subfsNode = z.object({
  subject: z.string().refine((uri) => parseSubject(uri) !== undefined, `not at://<DID>/${SUBFS}/<key>`),
  flat: z.boolean().optional(),
})
// Entries are checked one by one, or Zod would collect every error in a long list.
const directoryNode = z.object({ entries: z.array(z.unknown()) })
const directoryEntry = z.object({ name: z.string(), node: z.looseObject({ type: z.string().optional() }) })

export function parseSubject(uri: string): { did: string; rkey: string } | undefined {
  const [, did = '', collection, rkey = ''] = /^at:\/\/([^/]+)\/([^/]+)\/([^/]+)$/.exec(uri) ?? []
  return collection === SUBFS && isDid(did) && isValidRecordKey(rkey) ? { did, rkey } : undefined
}

export function checkSiteName(name: string): void {
  if (isValidRecordKey(name)) return
  throw new Refusal('InvalidRequest', `"${excerpt(name)}" can't name a site: use 1 to 512 of A-Z a-z 0-9 . _ ~ : -`)
}

export function isEntryName(name: string): boolean {
  return !/^\.{0,2}$|[/\\\0]|\p{Surrogate}/u.test(name) && Buffer.byteLength(name) <= MAX_NAME_BYTES
}

/** The root entries of an fs or subfs record. Goes by `type`, since `$type` is often the other collection's. */
export function parseRoot({ uri, value }: { uri: string; value: Record<string, unknown> }): Promise<Entry[]> {
  const pace = pacer()
  const isSubfs = parseSubject(uri) !== undefined
  const malformed = (path: string[], problem: string): Refusal =>
    new Refusal('InvalidRequest', `${uri} is malformed at "/${excerpt(path.join('/'))}": ${problem}`)

  function parse<T>(schema: z.ZodType<T>, node: unknown, path: string[], place: PropertyKey[] = []): T {
    const { success, data, error } = schema.safeParse(node)
    if (success) return data
    const [issue] = error.issues
    throw malformed(path, `${[...place, ...(issue?.path ?? [])].join('.') || 'root'}: ${issue?.message}`)
  }

  async function parseNode(node: { type?: string; $type?: unknown }, path: string[]): Promise<Entry['node']> {
    if (node.type === 'file') return { type: 'file', ...parse(fileNode, node, path) }
    if (node.type === 'directory') return { type: 'directory', entries: await parseEntries(node, path) }
    if (node.type === 'subfs') {
      const { subject, flat = true } = parse(subfsNode, node, path)
      return { type: 'subfs', subject, flat: flat || isSubfs }
    }
    const tag = typeof node.$type === 'string' ? node.$type : undefined
    if (node.type || (tag && !/^place\.wisp\.(sub)?fs#(file|directory|subfs)$/.test(tag))) return { type: 'unknown' }
    throw malformed(path, 'the node has no type')
  }

  async function parseEntries(directory: unknown, path: string[]): Promise<Entry[]> {
    if (path.length > MAX_FOLDER_DEPTH) throw malformed(path, `folders nest past the limit of ${MAX_FOLDER_DEPTH}`)
    const entries: Entry[] = []
    for (const [index, entry] of parse(directoryNode, directory, path).entries.entries()) {
      await pace()
      const { name, node } = parse(directoryEntry, entry, path, ['entries', index])
      if (!isEntryName(name)) throw malformed(path, `"${excerpt(name)}" can't name a file or folder`)
      entries.push({ name, node: await parseNode(node, [...path, name]) })
    }
    return entries
  }

  return parseEntries(value.root, [])
}

/** Every file and subfs node in these entries and their folders. */
export function* leaves(entries: readonly Entry[]): Generator<FileNode | SubfsNode> {
  for (const { node } of entries) {
    if (node.type === 'directory') yield* leaves(node.entries)
    else if (node.type !== 'unknown') yield node
  }
}

export function subjectsOf(entries: readonly Entry[]): string[] {
  return [...leaves(entries)].flatMap((node) => (node.type === 'subfs' ? [node.subject] : []))
}
