import { inTurns } from '../async/turns.ts'
import { type Candidate, readName } from './build-hash/candidate.ts'
import type { Files } from './files.ts'

const CODE_OR_FONT = /\.(?:[cm]?js|css|wasm|woff2?|ttf|otf|eot)(?:\.map)?$/
const CHUNK_FOLDER = /(?:^|\/)(?:_astro|_nuxt|_app|chunks)\//
const ASSET_FOLDER = /(?:^|\/)(?:assets|build)\//
/** `settings`, `20240131`. */
const WORD_OR_DATE = /^(?:[A-Z]?[a-z_-]+|20\d\d[01]\d[0-3]\d)$/

/**
 * Whether the names of one shape were made by a build. Only scripts and stylesheets count as evidence, because
 * a folder of photos that are named by id looks just as random.
 */
class ShapeEvidence {
  readonly #handwritten = new Set<string>()
  readonly #others = new Set<string>()
  #hasRandom = false

  add({ hash, randomness, isBare }: Candidate): void {
    if (randomness === 'handwritten') this.#handwritten.add(hash)
    else this.#others.add(hash)
    this.#hasRandom ||= randomness === 'random' && !isBare
  }

  /** One clearly random hash is enough, unless handwritten names far outnumber it. Unclear ones need a majority. */
  get isConvincing(): boolean {
    const [handwritten, others] = [this.#handwritten.size, this.#others.size]
    return this.#hasRandom ? others * 3 >= handwritten : others >= handwritten + 2
  }
}

/**
 * The paths that certainly contain a hash of their content, and so can be cached for ever. A doubtful one is left out:
 * a false positive pins a stale file in browsers for a year, while a false negative only costs a 304.
 */
export async function findBuildHashed(paths: Iterable<string>): Promise<Set<string>> {
  const hashed = new Set<string>()
  const shapes = new Map<string, ShapeEvidence>()
  const undecided: { path: string; shape: string }[] = []
  await inTurns(paths, (path) => {
    const name = readName(path)
    if (name === 'reserved') hashed.add(path)
    if (typeof name !== 'object') return
    const { shape, randomness, isCode } = name
    if (randomness !== 'handwritten') undecided.push({ path, shape })
    if (!isCode) return
    const evidence = shapes.get(shape) ?? new ShapeEvidence()
    evidence.add(name)
    shapes.set(shape, evidence)
  })
  await inTurns(undecided, ({ path, shape }) => {
    if (shapes.get(shape)?.isConvincing) hashed.add(path)
  })
  return hashed
}

/** Uses what was recorded at publish. Files with no record, as in a local folder or old deploy, are examined now. */
export async function immutableAmong(files: Files): Promise<Set<string>> {
  const immutable = new Set<string>()
  let isRecorded = true
  await inTurns(files, ([path, entry]) => {
    if (entry.immutable) immutable.add(path)
    isRecorded &&= entry.immutable !== undefined
  })
  if (isRecorded) return immutable
  await inTurns(await findBuildHashed(files.keys()), (path) => {
    if (files.get(path)?.immutable !== false) immutable.add(path)
  })
  return immutable
}

/**
 * Whether the name alone suggests a build's script, stylesheet or font, which an open page may still need. A doubtful
 * name counts, as a false negative breaks that page. An image needs more proof, so a deleted photo is gone at once.
 */
export function looksBuildHashed(path: string): boolean {
  const name = readName(path)
  if (typeof name !== 'object') return name === 'reserved'
  if (!CODE_OR_FONT.test(path)) return false
  if (name.randomness !== 'handwritten' || CHUNK_FOLDER.test(path)) return true
  return !name.isBare && (ASSET_FOLDER.test(path) || !WORD_OR_DATE.test(name.hash))
}

/** False if no replaced deploy would serve this path, whatever else it holds. It spares most misses a look-up. */
export function mayBeBuildHashed(path: string): boolean {
  const name = readName(path)
  if (typeof name !== 'object') return name === 'reserved'
  return name.randomness !== 'handwritten' || looksBuildHashed(path)
}
