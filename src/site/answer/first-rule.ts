import type { RedirectRule } from '../manifest.ts'
import { type Captures, matchPattern, parsePattern } from '../match/pattern.ts'
import { bind, fillTarget, parseTarget, type Target } from '../match/target.ts'
import { encodePath, readAddress, splitOnce } from '../path.ts'
import { isRedirect } from '../rules/kinds.ts'
import { describeLocation, type Located } from '../rules/location.ts'
import type { Mount } from '../visit.ts'
import type { RequestContext } from './context.ts'

export interface RuleMatch {
  readonly rule: Located<RedirectRule>
  readonly captures: Captures
  /** Null if the visitor's text would lead out of it. */
  readonly target: Target | null
}

interface RuleSearch {
  /** The first rule that matches, if any does. */
  readonly match?: RuleMatch
  /** A rule redirects to this very URL and was skipped. The owner wants this spelling, so it must not be normalised. */
  readonly keepsSpelling: boolean
}

/** What filling in a target costs, beside its length. */
const STEPS_PER_TARGET = 4000

export function describe(rule: Located<RedirectRule>): string {
  const words = [(rule.origin ?? '') + rule.from, rule.to, `${rule.status}${rule.force ? '!' : ''}`]
  return `${describeLocation(rule)} (${words.filter(Boolean).join(' ')})`
}

export function firstRule(context: RequestContext): RuleSearch {
  let keepsSpelling = false
  for (const { value: rule, captures } of context.site.redirects.matches(context.address.path, context.budget)) {
    const reason = whyNotApplicable(context, rule)
    if (reason) {
      context.trace?.(`${describe(rule)} is passed over: ${reason}.`)
      continue
    }
    const target = targetOf(context, rule, captures)
    if (!target || !isRedirect(rule) || !leadsHere(context, target))
      return { match: { rule, captures, target }, keepsSpelling }
    context.trace?.(`${describe(rule)} is passed over: it redirects to the very URL asked for.`)
    keepsSpelling = true
  }
  return { keepsSpelling }
}

const isPlaceholder = (value: string): boolean => /^:[a-z_]/i.test(value)

function whyNotApplicable(context: RequestContext, rule: RedirectRule): string | undefined {
  if (rule.origin) {
    const [scheme, host] = splitOnce(rule.origin, '://')
    if (host !== context.host) return 'it is for another host'
    if (scheme !== context.scheme) return 'it is for another scheme'
  }
  for (const [name, wanted] of rule.query ?? []) {
    const value = context.parameter(name)
    if (value === undefined || (value !== wanted && !isPlaceholder(wanted))) return `the query lacks ${name}=${wanted}`
  }
  if (!rule.when) return undefined
  if (isLocalisedAlready(context, rule)) return 'the path is under its target already'
  const unmet = context.unmet(rule.when)
  return unmet && `the visitor does not meet its ${unmet} condition`
}

/** `/* /de/:splat 302 Language=de` would otherwise send /de/ on to /de/de/, without end. */
function isLocalisedAlready(context: RequestContext, { from, to, when }: RedirectRule): boolean {
  if (when?.role || !from.endsWith('/*') || !to?.endsWith('/:splat')) return false
  const folder = to.slice(0, -':splat'.length)
  if (folder.length < from.length || !folder.startsWith(from.slice(0, -1))) return false
  context.budget.spend(STEPS_PER_TARGET + 20 * to.length + context.address.path.length)
  return matchPattern(parsePattern(`${folder}*`), context.address.path) !== null
}

function targetOf(context: RequestContext, rule: RedirectRule, captures: Captures): Target | null {
  const { address } = context
  const to = rule.to ?? ''
  context.budget.spend(STEPS_PER_TARGET + 20 * (to.length + address.path.length * (captures.size + 1)))
  if (rule.to === undefined) return parseTarget(encodePath(address.path))
  const fromQuery = rule.query
    ?.filter(([, value]) => isPlaceholder(value))
    .map(([name, value]): [string, string] => [value.slice(1), context.parameter(name) ?? ''])
  const target = parseTarget(to)
  const isForProxy = rule.status === 200 && target.origin !== ''
  return fillTarget(target, bind(address, captures, fromQuery, isForProxy), isForProxy)
}

/** For a proxy rule that ends in a splat on both sides: what stands before it here, and at the upstream. */
export function mountOf(context: RequestContext, { rule, captures }: RuleMatch): Mount | undefined {
  const [start] = captures.get('splat') ?? []
  if (start === undefined || !/^[^*]*\*+\/?$/.test(rule.from) || !/^[^?#]*:splat(?:$|[?#])/.test(rule.to ?? ''))
    return undefined
  const upstream = targetOf(context, rule, new Map([...captures, ['splat', [start, start]]]))
  return upstream
    ? { path: encodePath(`${context.address.path}/`.slice(0, start)), upstream: upstream.path }
    : undefined
}

function leadsHere(context: RequestContext, { origin, path, query }: Target): boolean {
  const { address } = context
  const prefix = origin === '' ? '' : context.prefix
  if (origin !== '' && splitOnce(origin, '://')[1] !== context.host) return false
  if (!path.startsWith(`${prefix}/`) || readAddress(path.slice(prefix.length))?.path !== address.path) return false
  if (origin !== '' && !origin.startsWith(`${context.scheme}:`)) return false
  return query === undefined || query === context.query
}
