import { inTurns } from '../../async/turns.ts'
import type { Layout } from '../layout.ts'
import type { HeaderBlock } from '../manifest.ts'
import { Budget, OverBudget } from '../match/budget.ts'
import { instanceOf, type Pattern, parsePattern } from '../match/pattern.ts'
import { PatternIndex } from '../match/pattern-index.ts'
import type { Findings } from './findings.ts'
import { likelyPaths } from './likely-paths.ts'
import type { RuleLocation } from './location.ts'
import { literalPattern, lock, STAYS_LOCKED } from './lock.ts'

/** Enough for a few guards over the largest site. Past it, the guards are assumed to be right. */
const STEPS = 400_000_000
const MAX_FILES_LOCKED = 100
/** Quotes, list marks and regular expressions, which stand for themselves in a path. */
const FOREIGN_SYNTAX = /[,;"'`\u2018-\u201f\\{[$|]|\.[*+]|\*\)|[:.!]$/
const MISSES_ITS_FILES = `The guard matches no file: check its path's case, punctuation and final /*. ${STAYS_LOCKED}`
const COVERS_ONE_PAGE = 'The guard covers this one page, and not the rest of its folder. For that, end it in /*'

export interface Guard extends RuleLocation {
  readonly path: string
  readonly pattern: Pattern
  /** It has been reported already, and its path may be a guess. */
  readonly isMalformed?: boolean
}

export interface Content {
  readonly paths: ReadonlySet<string>
  readonly layout: Layout
  /** Whether a rule or a setting may answer the path, though no file does. */
  mayAnswer(path: string, budget: Budget): boolean
}

/** A way to read a guard's path other than as written. It is in lower case. */
interface Variant {
  readonly guard: Guard
  readonly pattern: Pattern
  /** The guard names a folder, and this is all that the folder holds. */
  readonly isFolder: boolean
}

/**
 * Checks that each guard covers the files that it seems meant for. A guard may cover none only because of its letter
 * case, a missing final star or stray punctuation. The blocks that this returns lock the files that it missed.
 */
export async function checkCoverage(
  guards: readonly Guard[],
  content: Content,
  findings: Findings,
): Promise<HeaderBlock[]> {
  const budget = new Budget(STEPS)
  const blocks: HeaderBlock[] = []
  try {
    const { covering, missed } = await matchFiles(guards, content, budget)
    await inTurns(guards, (guard) => {
      const { file, line, path, pattern } = guard
      const { inFolder, elsewhere } = missed.get(guard) ?? { inFolder: [], elsewhere: [] }
      const coversFile = covering.has(guard)
      const isInUse = coversFile || content.mayAnswer(instanceOf(pattern, ['x'], 'x') || '/', budget)
      const repaired = FOREIGN_SYNTAX.test(path) ? likelyPaths(path).filter((each) => each !== path) : []
      const meant = coversFile ? [] : [...repaired, ...elsewhere, ...(isInUse ? [] : inFolder)]
      // A stored block must have a line, though a guard in the settings has none.
      blocks.push(...lock(new Set(meant), line ?? 1, file))
      if (guard.isMalformed) return
      if (meant.length > 0) {
        findings.add('error', guard, MISSES_ITS_FILES)
      } else if (inFolder.length > 0) {
        findings.add('warning', guard, COVERS_ONE_PAGE)
      } else if (!isInUse) findings.add('warning', guard, 'The guard matches no file or rule of this site')
    })
  } catch (error) {
    if (!(error instanceof OverBudget)) throw error
  }
  return blocks
}

type Missed = Record<'inFolder' | 'elsewhere', string[]>

/** Finds the guards that cover a file, and for each guard the unguarded paths that a variant of it would cover. */
async function matchFiles(
  guards: readonly Guard[],
  { paths, layout }: Content,
  budget: Budget,
): Promise<{ covering: Set<Guard>; missed: Map<Guard, Missed> }> {
  const asWritten = new PatternIndex<Guard>()
  const variants = new PatternIndex<Variant>()
  await inTurns(guards, (guard) => {
    asWritten.add(guard.pattern, guard)
    const path = guard.path.toLowerCase().replace(/^\/?/, '/')
    const add = (pattern: Pattern, isFolder: boolean): void => variants.add(pattern, { guard, pattern, isFolder })
    add(parsePattern(path), false)
    if (guard.pattern.isExact) add(parsePattern(`${path}/*`), true)
  })

  const covering = new Set<Guard>()
  const missed = new Map<Guard, Missed>()
  await inTurns(paths, (file) => {
    if (!layout.serves(file)) return
    const spellings = layout.pathsOf(file)
    const matched = spellings.flatMap((path) => [...asWritten.matches(path, budget)])
    for (const { value } of matched) covering.add(value)
    if (matched.length > 0) return
    for (const path of spellings) {
      for (const { value: variant } of variants.matches(path.toLowerCase(), budget)) {
        const ofGuard = missed.get(variant.guard) ?? { inFolder: [], elsewhere: [] }
        missed.set(variant.guard, ofGuard)
        addPath(variant.isFolder ? ofGuard.inFolder : ofGuard.elsewhere, variant.pattern, path)
      }
    }
  })
  return { covering, missed }
}

/** Adds the path in its true letter case, by its folder where the pattern names one. */
function addPath(list: string[], { head, isExact }: Pattern, path: string): void {
  if (list.at(-1) === '/*') return
  const isByFolder = !isExact && head.length > 1
  const written = isByFolder ? `${literalPattern(path.slice(0, head.length))}*` : literalPattern(path)
  if (!list.includes(written)) list.push(list.length < MAX_FILES_LOCKED ? written : '/*')
}
