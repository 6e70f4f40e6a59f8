import { buffer } from 'node:stream/consumers'
import { inTurns } from '../async/turns.ts'
import type { Queries } from '../catalog/database.ts'
import { objectOf } from '../catalog/sites/blob-keys.ts'
import type { NewDeploy, NewFile } from '../catalog/sites/deploys.ts'
import { reportSuspect } from '../catalog/sites/suspect-blobs.ts'
import { findBuildHashed } from '../site/build-hash.ts'
import { contentTypeOf, decodedTypeOf } from '../site/content-type.ts'
import type { Encodings } from '../site/files.ts'
import { inspectSite } from '../site/inspect.ts'
import type { Limits } from '../site/limits.ts'
import type { Rules } from '../site/manifest.ts'
import { Refusal } from '../site/refusal.ts'
import type { Signature } from '../site/signature.ts'
import type { ColdStore } from '../storage/types.ts'
import { receivedBlob } from './blobs/blob-writer.ts'
import { DamagedObject, readChecked } from './blobs/stored-objects.ts'
import { type Draft, type DraftFile, isSpooled } from './draft.ts'
import { findPathConflict, quoted } from './files/file-path.ts'
import { LimitCounter } from './files/limit-counter.ts'
import { Signatures } from './files/signatures.ts'
import type { SpooledFile } from './receive/spool.ts'
import type { UploadSlot } from './receive/upload-queue.ts'

const MEMORY_PER_RULE_BYTE = 30

interface Stores {
  readonly sql: Queries
  readonly cold: ColdStore
}

interface InspectedDraft extends Pick<NewDeploy, 'files' | 'rules' | 'warnings'> {
  /** The signatures that had to be read from the files' bytes, by hash. */
  readonly newSignatures: ReadonlyMap<string, Signature>
}

/** Checks the files against the limits and each other, and returns their paths. */
async function checkFiles(files: Draft['files'], limits: Limits): Promise<Set<string>> {
  const counter = new LimitCounter(limits)
  const paths = new Set<string>()
  await inTurns(files, ([path, { content }]) => {
    counter.add(path, content.size)
    paths.add(path)
  })
  const conflict = await findPathConflict(paths)
  if (conflict) {
    throw new Refusal(
      'InvalidRequest',
      `${quoted(conflict.file)} is a file, and also the folder of ${quoted(conflict.inside)}`,
    )
  }
  return paths
}

async function listFiles(draft: Draft['files'], signatures: Signatures, encodings: Encodings): Promise<NewFile[]> {
  const files: NewFile[] = []
  const hashed = await findBuildHashed(draft.keys())
  await inTurns(draft, ([path, { content, declaredType }]) => {
    const { hash, size, utf8 } = isSpooled(content) ? receivedBlob(content) : content
    const encoding = encodings.get(path)
    const type = encoding
      ? decodedTypeOf(path)
      : contentTypeOf(path, utf8 ? 'utf8' : 'other', declaredType, signatures.of(content))
    files.push({ path, hash, size, type, encoding, hashed: hashed.has(path) })
  })
  return files
}

async function readFile({ sql, cold }: Stores, path: string, file: DraftFile | undefined): Promise<Uint8Array> {
  if (file && isSpooled(file.content)) return file.content.bytes()
  const lost = (): Refusal =>
    new Refusal('MissingBlobs', `The content of ${quoted(path)} is no longer stored. Deploy again.`)
  if (!file) throw lost()
  try {
    return await buffer(readChecked(cold, objectOf(file.content)))
  } catch (error) {
    if (!(error instanceof DamagedObject)) throw error
    await reportSuspect(sql, file.content.hash)
    throw lost()
  }
}

/** Checks a draft, parses its rule files and works out each file's type. Throws a `Refusal` if it can't be published. */
export async function inspectDraft(draft: Draft, limits: Limits, stores: Stores): Promise<InspectedDraft> {
  const { files, settings, slot } = draft
  const sizeOf = (path: string): number => files.get(path)?.content.size ?? 0
  const signatures = new Signatures(files, stores.cold, draft.signal)
  const { rules, findings, encodings } = await inspectSite({
    paths: await checkFiles(files, limits),
    sizeOf,
    read: async (path) => {
      await slot?.reserveMemory(sizeOf(path) * MEMORY_PER_RULE_BYTE)
      return readFile(stores, path, files.get(path))
    },
    confirmEncodings: (claims) => signatures.confirm(claims),
    settings,
    limits,
  })
  await signatures.learnForTypes()
  return {
    files: await listFiles(files, signatures, encodings),
    rules,
    warnings: [...(draft.warnings ?? []), ...findings.map(({ file, line, message }) => ({ file, line, message }))],
    newSignatures: signatures.learned,
  }
}

/** Parses only the rule files, for a caller that needs the rules before it publishes. */
export async function inspectRules(
  files: ReadonlyMap<string, SpooledFile>,
  limits: Limits,
  slot: UploadSlot,
): Promise<Rules> {
  const sizeOf = (path: string): number => files.get(path)?.size ?? 0
  const { rules } = await inspectSite({
    paths: new Set(files.keys()),
    sizeOf,
    read: async (path) => {
      await slot.reserveMemory(sizeOf(path) * MEMORY_PER_RULE_BYTE)
      return (await files.get(path)?.bytes()) ?? new Uint8Array()
    },
    settings: {},
    limits,
  })
  return rules
}
