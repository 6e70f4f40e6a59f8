import { posix } from 'node:path'
import type { FileEntry } from '../../site/files.ts'
import type { TierName } from '../../storage/types.ts'

/** A build hash: eight or more hex digits, or the eight characters of Vite and esbuild unless they form a word. */
const HASH = /[.-](?![a-z-]{8}$)[\w-]{8}$|[.-]?[\da-f]{8,}/g

interface Traits {
  readonly folder: string
  readonly type: string
  readonly name: string
}

/** Ways to group similar files. The closest match outweighs the other two together. */
const SIMILARITIES: readonly { weight: number; group(traits: Traits): string }[] = [
  { weight: 4, group: ({ folder, type, name }) => `folder and name\n${folder}\n${type}\n${name}` },
  { weight: 2, group: ({ type, name }) => `name\n${type}\n${name}` },
  { weight: 1, group: ({ folder, type }) => `folder\n${folder}\n${type}` },
]

function traitsOf(path: string, { type }: Pick<FileEntry, 'type'>): Traits {
  const { dir, name } = posix.parse(path)
  return { folder: dir, type, name: name.replace(HASH, '') }
}

/** How many of a group's files are in each tier. */
type Votes = Record<TierName, number>

/** Guesses which tier a file will end up in from where the files most like it are now. */
export class TierPredictor {
  readonly #groups = new Map<string, Votes>()

  add(path: string, entry: Pick<FileEntry, 'type'>, tier: TierName): void {
    const traits = traitsOf(path, entry)
    for (const { group } of SIMILARITIES) {
      const key = group(traits)
      const votes = this.#groups.get(key) ?? { hot: 0, warm: 0, cold: 0 }
      votes[tier]++
      this.#groups.set(key, votes)
    }
  }

  /** The fastest tier that wins half of the weighted vote. A group's weight does not depend on its size. */
  predict(path: string, entry: Pick<FileEntry, 'type'>): TierName {
    const traits = traitsOf(path, entry)
    let [hot, warm, total] = [0, 0, 0]
    for (const { weight, group } of SIMILARITIES) {
      const votes = this.#groups.get(group(traits))
      if (!votes) continue
      const share = weight / (votes.hot + votes.warm + votes.cold)
      hot += votes.hot * share
      warm += votes.warm * share
      total += weight
    }
    if (total === 0 || hot + warm < total / 2) return 'cold'
    return hot < total / 2 ? 'warm' : 'hot'
  }
}
