import { inTurns } from '../../async/turns.ts'
import { objectOf } from '../../catalog/sites/blob-keys.ts'
import { isCompressible } from '../../site/compressible.ts'
import type { Encoding, FileEntry, Files } from '../../site/files.ts'
import type { TierName } from '../../storage/types.ts'
import type { NamedObject } from '../hosting.ts'
import { TierPredictor } from './tier-predictor.ts'

/** Each encoding is planned separately: browsers keep a page's Brotli form hot, and never read its plain one. */
const ENCODINGS = ['br', 'gzip', undefined] as const

export interface Prefetch {
  readonly object: NamedObject
  readonly tier: 'hot' | 'warm'
}

type TierOf = (object: NamedObject) => TierName

/** What a visitor who accepts `encoding` is sent. */
function formOf(path: string, entry: FileEntry, encoding: Encoding | undefined): NamedObject {
  return { ...objectOf(entry, isCompressible(path, entry) ? encoding : undefined), name: path }
}

function walk(files: Files, signal: AbortSignal, visit: (path: string, entry: FileEntry) => void): Promise<void> {
  return inTurns(files, ([path, entry]) => {
    signal.throwIfAborted()
    visit(path, entry)
  })
}

/**
 * The objects of `after` to prefetch, the most urgent first. A changed file goes to the tier of the file that it
 * replaces, and a new path to the tier of similar files.
 */
export async function planPrewarm(
  before: Files,
  after: Files,
  tierOf: TierOf,
  signal: AbortSignal,
): Promise<Prefetch[]> {
  const wanted = new Map<string, Prefetch>()
  const want = (object: NamedObject, tier: TierName): void => {
    if (tier === 'cold' || wanted.get(object.key)?.tier === 'hot') return
    const now = tierOf(object)
    if (now !== tier && now !== 'hot') wanted.set(object.key, { object, tier })
  }

  const added = new Map<string, FileEntry>()
  await walk(after, signal, (path, entry) => {
    const replaced = before.get(path)
    if (!replaced) added.set(path, entry)
    else if (replaced.hash !== entry.hash) {
      for (const encoding of ENCODINGS) want(formOf(path, entry, encoding), tierOf(formOf(path, replaced, encoding)))
    }
  })
  for (const encoding of added.size > 0 ? ENCODINGS : []) {
    const predictor = new TierPredictor()
    await walk(before, signal, (path, entry) => predictor.add(path, entry, tierOf(formOf(path, entry, encoding))))
    await walk(added, signal, (path, entry) => want(formOf(path, entry, encoding), predictor.predict(path, entry)))
  }

  // Smallest first, so that the budget covers the most files.
  const bySize = [...wanted.values()].sort((a, b) => a.object.size - b.object.size)
  return [...bySize.filter(({ tier }) => tier === 'hot'), ...bySize.filter(({ tier }) => tier === 'warm')]
}
