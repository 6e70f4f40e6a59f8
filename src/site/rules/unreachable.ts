import type { Layout } from '../layout.ts'
import type { RedirectRule } from '../manifest.ts'
import { Budget, OverBudget } from '../match/budget.ts'
import { type Captures, costOf, instanceOf, matchPattern, type Pattern, parsePattern } from '../match/pattern.ts'
import { PatternIndex } from '../match/pattern-index.ts'
import { bind, fillTarget, hasNames, parseTarget } from '../match/target.ts'
import { encodePath, readAddress, withoutFinalSlash } from '../path.ts'
import { isRedirect, mapsToItself } from './kinds.ts'
import { describeLocation, type Located } from './location.ts'

interface Candidate {
  readonly rule: Located<RedirectRule>
  readonly pattern: Pattern
  /** What it asks of a request beside the path, in a form that compares quickly. */
  readonly conditions: readonly (string | undefined)[]
}

/** Past this a rule is assumed to be reachable, which keeps the whole check linear. */
const STEPS_PER_RULE = 20_000
const STEPS_PER_TARGET = 2000
/** No rule can spell this, so only a wildcard matches it. */
const ANYTHING = '\ufffd'
/** The last is deeper than a rule has placeholders, so only a star matches it. */
const STAR_SAMPLES = [ANYTHING, '', Array(18).fill(ANYTHING).join('/')]

/** Tells which rules can never apply. It stays silent where it can't be sure. */
export class Reachability {
  readonly #earlier = new PatternIndex<Candidate>()
  readonly #guarded = new PatternIndex<RedirectRule>()

  constructor(
    private readonly layout: Layout,
    rules: readonly RedirectRule[],
  ) {
    for (const rule of rules) if (rule.when?.role) this.#guarded.add(parsePattern(rule.from), rule)
  }

  /** Why the rule can never apply, if that is so. Call it for each rule, in order. */
  check(rule: Located<RedirectRule>): string | undefined {
    const pattern = parsePattern(rule.from)
    const candidate = { rule, pattern, conditions: conditionsOf(rule) }
    const budget = new Budget(STEPS_PER_RULE)
    try {
      // A Role rule guards its path even if it never answers.
      if (rule.when?.role) return undefined
      return this.#hiddenByRule(candidate, budget) ?? this.#hiddenAtItsPath(rule, pattern, budget)
    } catch (error) {
      if (error instanceof OverBudget) return undefined
      throw error
    } finally {
      this.#earlier.add(pattern, candidate)
    }
  }

  #hiddenAtItsPath(rule: RedirectRule, pattern: Pattern, budget: Budget): string | undefined {
    if (!pattern.isExact || rule.force || mapsToItself(rule)) return undefined
    const path = rule.from.endsWith('/') ? `${pattern.head}/` : pattern.head
    const file = this.layout.find(path)?.file
    // A guarded file hides nothing from those who lack the role.
    if (!file || this.#guarded.matchingAny(this.layout.pathsOf(file), budget).length > 0) return undefined
    return `The rule never applies, because the file ${file} answers first. Write ${rule.status}! to force it`
  }

  #hiddenByRule(later: Candidate, budget: Budget): string | undefined {
    const [sample, ...others] = samplesOf(later.pattern)
    if (sample === undefined) return undefined
    for (const { value: earlier, captures } of this.#earlier.matches(sample, budget)) {
      if (!hasNoOtherConditions(earlier, later)) continue
      for (const path of others) budget.spend(costOf(earlier.pattern, path))
      if (!others.every((path) => matchPattern(earlier.pattern, path))) continue
      budget.spend(STEPS_PER_TARGET)
      if (mayBeSkipped(earlier.rule, later, sample, captures)) continue
      const where = earlier.rule.file === later.rule.file ? `line ${earlier.rule.line}` : describeLocation(earlier.rule)
      return `The rule never applies, because ${where} matches first`
    }
    return undefined
  }
}

/** Paths that stand for all that the pattern matches; none if it has too many stars to tell. */
function samplesOf(pattern: Pattern): string[] {
  const stars = pattern.runs.length - 1
  if (stars > 2) return []
  let fillings: string[][] = [[]]
  for (let star = 0; star < stars; star++) {
    fillings = fillings.flatMap((filling) => STAR_SAMPLES.map((sample) => [...filling, sample]))
  }
  return fillings.map((filling) => instanceOf(pattern, filling, ANYTHING) || '/')
}

function conditionsOf({ origin, query, when }: RedirectRule): Candidate['conditions'] {
  return [origin, query && JSON.stringify(query), when && JSON.stringify(when)]
}

function hasNoOtherConditions(earlier: Candidate, later: Candidate): boolean {
  // A conditional rule with a splat is passed over under its own target.
  if (earlier.rule.when && earlier.rule.to?.endsWith(':splat')) return false
  return earlier.conditions.every((condition, at) => condition === undefined || condition === later.conditions[at])
}

/** Whether the earlier rule redirects some path of the later one to itself, and so lets that path through. */
function mayBeSkipped(earlier: RedirectRule, later: Candidate, sample: string, captures: Captures): boolean {
  if (!isRedirect(earlier)) return false
  const target = parseTarget(earlier.to ?? '')
  if (target.origin !== '' && later.rule.origin !== undefined && later.rule.origin !== target.origin) return false
  const address = readAddress(encodePath(sample))
  const filled = address && fillTarget(target, bind(address, captures), false)
  const path = filled && readAddress(filled.path)?.path
  if (!path) return true
  if (later.pattern.isExact) return withoutFinalSlash(path) === later.pattern.head
  if (!hasNames(target.path)) return matchPattern(later.pattern, path) !== null
  const fixed = parsePattern(target.path.slice(0, target.path.indexOf(':'))).head
  return fixed.startsWith(withoutFinalSlash(later.pattern.head)) || later.pattern.head.startsWith(fixed)
}
