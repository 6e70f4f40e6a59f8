import { withoutFinalSlash } from '../path.ts'
import type { Budget } from './budget.ts'
import { type Captures, costOf, instanceOf, matchPattern, type Pattern } from './pattern.ts'

interface Match<T> {
  readonly value: T
  readonly captures: Captures
  /** Rises in the order of adding. */
  readonly order: number
}

interface Entry<T> {
  readonly pattern: Pattern
  readonly value: T
  readonly order: number
}

const WORD = /[^/._-]+/g
const WILD = '\u0001'
const MAX_HEAD_LENGTH = 48
/** What it costs to consider a rule at all. */
const STEPS_PER_RULE = 100
const STEPS_PER_MATCH = 1000

/**
 * Finds the patterns that match a path without trying them all. An exact one is filed under its path. Any other is
 * filed under something that all its matches have, a whole word or its first characters, whichever the fewest share.
 */
export class PatternIndex<T> {
  /** Keys are `=path`, `^head` and `#word`. */
  readonly #buckets = new Map<string, Entry<T>[]>()
  readonly #headLengths: number[] = []
  #hasWords = false
  #size = 0

  get isEmpty(): boolean {
    return this.#size === 0
  }

  add(pattern: Pattern, value: T): void {
    const key = pattern.isExact ? `=${pattern.head}` : this.#rarestKey(pattern)
    const entry = { pattern, value, order: this.#size++ }
    const bucket = this.#buckets.get(key)
    if (bucket) bucket.push(entry)
    else this.#buckets.set(key, [entry])
    if (key.startsWith('#')) this.#hasWords = true
    if (key.startsWith('^') && !this.#headLengths.includes(key.length - 1)) this.#headLengths.push(key.length - 1)
  }

  /** The matches in the order of adding, found as they are asked for. Throws `OverBudget`. */
  *matches(path: string, budget: Budget): Generator<Match<T>, void> {
    if (this.isEmpty) return
    const cursors = this.#bucketsFor(path).map((entries) => ({ entries, at: 0 }))
    for (;;) {
      let earliest: (typeof cursors)[number] | undefined
      let entry: Entry<T> | undefined
      for (const cursor of cursors) {
        const next = cursor.entries[cursor.at]
        if (!next || (entry && entry.order < next.order)) continue
        earliest = cursor
        entry = next
      }
      if (!earliest || !entry) return
      earliest.at++
      budget.spend(STEPS_PER_RULE + cursors.length + costOf(entry.pattern, path))
      const captures = matchPattern(entry.pattern, path)
      if (captures) yield { value: entry.value, captures, order: entry.order }
    }
  }

  /** The values that match any of the paths, each once, in the order of adding. */
  matchingAny(paths: readonly string[], budget: Budget): T[] {
    if (this.isEmpty) return []
    const found = new Map<number, T>()
    for (const path of paths) {
      for (const { order, value } of this.matches(path, budget)) {
        budget.spend(STEPS_PER_MATCH)
        found.set(order, value)
      }
    }
    return [...found].sort(([a], [b]) => a - b).map(([, value]) => value)
  }

  #rarestKey(pattern: Pattern): string {
    let rarest = `^${pattern.head.slice(0, MAX_HEAD_LENGTH)}`
    let fewest = this.#buckets.get(rarest)?.length ?? 0
    // Every request would have to try a pattern that is filed under the first slash alone.
    if (pattern.head.length <= 1) fewest = Number.POSITIVE_INFINITY
    if (fewest === 0) return rarest
    const outline = instanceOf(pattern, Array(pattern.runs.length).fill(WILD), WILD)
    for (const word of outline.match(WORD) ?? []) {
      const count = this.#buckets.get(`#${word}`)?.length ?? 0
      if (count > fewest || word.includes(WILD)) continue
      rarest = `#${word}`
      fewest = count
    }
    return rarest
  }

  #bucketsFor(path: string): Entry<T>[][] {
    const bare = withoutFinalSlash(path)
    const slashed = `${bare}/`
    const keys = [`=${bare}`]
    for (const length of this.#headLengths) if (length <= slashed.length) keys.push(`^${slashed.slice(0, length)}`)
    if (this.#hasWords) for (const word of new Set(path.match(WORD))) keys.push(`#${word}`)
    return keys.map((key) => this.#buckets.get(key)).filter((bucket) => bucket !== undefined)
  }
}
