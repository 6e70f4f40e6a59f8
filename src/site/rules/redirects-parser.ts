import type { HeaderBlock, RedirectRule } from '../manifest.ts'
import { indexOfPassword, isLikeRole, startsLikePassword } from './guard-words.ts'
import { isRoleGuard, mapsToItself } from './kinds.ts'
import { likelyPaths } from './likely-paths.ts'
import { type Line, type Report, wordsOf } from './lines.ts'
import { lock, PathlessGuard, STAYS_LOCKED } from './lock.ts'
import { looksLikeStatus, parseRedirect } from './redirects.ts'

const ROLE_ADVICE = 'A Role goes after the status, on the same line, as in "/team/* 200! Role=staff"'
const PASSWORD_ADVICE = 'A password goes in _headers, as "Basic-Auth: user:password" below a path'

const isPathLike = (word: string): boolean => /^(?!\w+:\*)[^=]*[/\\*]/.test(word)
const isRedirectLine = (text: string): boolean => text.includes(' ') && !/ 200\b/.test(text)

/** Reads `_redirects` a line at a time. A malformed guard locks the paths it may mean, or throws if there are none. */
export class RedirectsParser {
  readonly rules: RedirectRule[] = []
  /** For guards that no rule can stand in for. */
  readonly blocks: HeaderBlock[] = []
  /** The lines that a guard on a line of its own would belong to. */
  #above: string[] = []
  /** Where such a guard stands below a redirect. It may be meant for the next path instead. */
  #looseGuardLine: number | undefined

  constructor(
    private readonly file: string,
    private readonly report: Report,
  ) {}

  get count(): number {
    return this.rules.length + this.blocks.length
  }

  read(line: Line): void {
    if (line.text === '') return
    const words = wordsOf(line.text)
    let cause = ''
    const rule = parseRedirect(line, (severity, number, message) => {
      if (severity === 'error') cause = message
      else this.report(severity, number, message)
    })
    const text = words.join(' ')
    if (rule && !hidesGuard(rule)) this.rules.push(rule)
    else if (!this.#readMalformedGuard(line.number, text, rule, cause)) this.report('error', line.number, cause)
    if (!isPathLike(words[0] ?? '')) return
    if (this.#looseGuardLine && (!rule || (mapsToItself(rule) && !rule.when))) {
      this.blocks.push(...lock(guardedBy(text), this.#looseGuardLine, this.file))
    }
    this.#looseGuardLine = undefined
    // In a block that was meant for _headers, several paths may stand above one guard.
    const isStacked = words.length === 1 && this.#above.every((each) => !each.includes(' '))
    this.#above = isStacked ? [...this.#above.slice(-20), text] : [text]
  }

  /** False if the line is no attempt at a guard. */
  #readMalformedGuard(line: number, text: string, rule: RedirectRule | undefined, cause: string): boolean {
    const startsWithPath = /^[^\s:=]*[/\\*]/.test(text)
    const passwordAt = !startsWithPath && startsLikePassword(text) ? 0 : indexOfPassword(text)
    const isPassword = passwordAt >= 0
    if (!isPassword && !rule && !namesRole(text)) return false

    const own = guardedBy(isPassword ? text.slice(0, passwordAt) : text)
    const paths = own.length > 0 ? own : this.#above.flatMap(guardedBy)
    if (paths.length === 0) throw new PathlessGuard(this.file, line)
    if (own.length === 0 && this.#above.some(isRedirectLine)) this.#looseGuardLine = line
    // Lock with a rule where possible, so that a login page below it still shows. That fails if the path is from the
    // line above, because that line would match first.
    if (isPassword || own.length === 0) this.blocks.push(...lock(paths, line, this.file))
    else this.rules.push(...paths.map((from) => ({ line, from, status: 200, when: { role: [] } })))
    const advice = isPassword ? PASSWORD_ADVICE : [own.length > 0 && cause, ROLE_ADVICE].filter(Boolean).join('. ')
    this.report('error', line, `${advice}. ${STAYS_LOCKED}`)
    return true
  }
}

/** Whether a valid rule has a guard in a place where it guards nothing. */
export function hidesGuard(rule: RedirectRule): boolean {
  const { from, to, status, query = [], when } = rule
  // A target has no star, so this is a second path.
  if (isRoleGuard(rule)) return status === 200 && /^\/[^?#]*\*/.test(to ?? '')
  const values = [when?.country, when?.language, when?.cookie].flat()
  if (values.some((value) => /roles?[=:]/i.test(value ?? '')) || /\*roles?[=:]/i.test(from)) return true
  // One old address may well have a parameter named Role.
  if (status !== 200 && !from.includes('*')) return false
  return query.some(([name, value]) => {
    if (value.startsWith(':')) return false
    if (value.includes(':') && startsLikePassword(`${name}=${value}`)) return true
    return /^R(?:oles?|OLES?)$/.test(name) || (isLikeRole(name) && mapsToItself(rule))
  })
}

/** Whether a bad line asks for a role. Before a target, `role=cook` is a query test, and `role` may be a page. */
function namesRole(text: string): boolean {
  const words = text
    .normalize('NFKC')
    .replace(/^([^\s?]*)\?|(?<=\*|\d!?)(?=roles?[=:])/gi, '$1 ')
    .split(' ')
  const statusAt = words.findIndex((word) => looksLikeStatus(word) || /^2\w\w!$/.test(word))
  const targetAt = words.findIndex((word, at) => at > 0 && isPathLike(word))
  // With a query test and another target, the rule is about that query, and would not lock its path.
  if (targetAt > 1 && /^[a-z][\w-]*=/.test(words[1] ?? '') && !/\*|:splat/.test(words[targetAt] ?? '')) return false
  const isRewrite = !/^[34]/.test(words[statusAt] ?? '')
  // A longer line is more likely a comment that lacks its #.
  const isTerse = words.filter((word) => /\w/.test(word)).length <= 3
  return words.some((word, at) => {
    if (isPathLike(word) || word.includes('=:')) return false
    const isCondition = [statusAt, targetAt].some((each) => each >= 0 && each < at)
    if (!isCondition && !isRewrite) return /^Roles?=/.test(word)
    // A stray space may stand in the name, or before its sign.
    const next = words[at + 1] ?? ''
    const hasValue = next !== '' && !looksLikeStatus(next) && !isPathLike(next)
    const needsNoSign = isRewrite && (isCondition || (hasValue && at <= 1 && isTerse))
    const names = needsNoSign ? /[^\s,;{"':=]+/g : /[^\s,;{"':=]+(?=["']?[:=])/g
    const spellings = hasValue ? `${word} ${word}${next}` : word
    return (spellings.slice(0, 400).match(names) ?? []).some(isLikeRole)
  })
}

/** The paths that a malformed guard may mean: its source, and any other path that can't be a target. */
function guardedBy(text: string): string[] {
  const words = text.split(' ').filter((word) => word !== '')
  const end = words.findIndex((word) => looksLikeStatus(word) || /^[^/\\]*[=:](?!\/\/)/.test(word))
  const leading = end < 0 ? words : words.slice(0, end)
  // A later star alone is the value of a Role.
  const paths = words.filter((word, at) => isPathLike(word) && (at === 0 || word !== '*'))
  const sources = paths.filter((word, at) => at === 0 || at < paths.length - 1 || word.includes('*'))
  // The source may hold a space, or have no slash at all.
  const spaced = leading.filter((word, at) => at === 0 || !/^(?:\/|https?:)/i.test(word)).join(' ')
  const hasSource = sources.length > 0 || (end === 1 && looksLikeStatus(words[1] ?? ''))
  if (!hasSource) return []
  if (sources.length > 32) return ['/*']
  return [...new Set([spaced, ...sources].flatMap((each) => likelyPaths(each.replace(/(?<=\*)roles?[=:].*/i, ''))))]
}
