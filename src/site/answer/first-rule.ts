import { REDIRECTS_FILE, type RedirectRule } from '../manifest.ts'
import { type Captures, matchPattern, parsePattern } from '../match/pattern.ts'
import { bind, fillTarget, parseTarget, type Target } from '../match/target.ts'
import { encodePath, readAddress, splitOnce } from '../path.ts'
import { isRedirect } from '../rules/kinds.ts'
import type { Mount } from '../visit.ts'
import type { Inquiry } from './context.ts'

export interface Matched {
  readonly rule: RedirectRule
  readonly captures: Captures
  /** Null if the visitor's text would lead out of it. */
  readonly target: Target | null
}

export interface Ruling {
  /** The first rule that matches, if any does. */
  readonly match?: Matched
  /** A rule was passed over because it redirects here: the owner wants this very spelling. */
  readonly isWantedHere: boolean
}

/** What filling in a target costs, beside its length. */
const STEPS_PER_TARGET = 4000

export function describe(rule: RedirectRule): string {
  const words = [(rule.origin ?? '') + rule.from, rule.to, `${rule.status}${rule.force ? '!' : ''}`]
  return `${REDIRECTS_FILE} line ${rule.line} (${words.filter(Boolean).join(' ')})`
}

export function firstRule(inquiry: Inquiry): Ruling {
  let isWantedHere = false
  for (const { value: rule, captures } of inquiry.site.redirects.matches(inquiry.address.path, inquiry.budget)) {
    const obstacle = obstacleTo(inquiry, rule)
    if (obstacle) {
      inquiry.tell?.(`${describe(rule)} is passed over: ${obstacle}.`)
      continue
    }
    const target = targetOf(inquiry, rule, captures)
    if (!target || !isRedirect(rule) || !leadsHere(inquiry, target))
      return { match: { rule, captures, target }, isWantedHere }
    inquiry.tell?.(`${describe(rule)} is passed over: it redirects to the very URL asked for.`)
    isWantedHere = true
  }
  return { isWantedHere }
}

const isPlaceholder = (value: string): boolean => /^:[a-z_]/i.test(value)

function obstacleTo(inquiry: Inquiry, rule: RedirectRule): string | undefined {
  if (rule.origin) {
    const [scheme, host] = splitOnce(rule.origin, '://')
    if (host !== inquiry.visit.host) return 'it is for another host'
    inquiry.isStable = false
    if (scheme !== inquiry.visit.scheme) return 'it is for another scheme'
  }
  for (const [name, wanted] of rule.query ?? []) {
    const value = inquiry.parameter(name)
    if (value === undefined || (value !== wanted && !isPlaceholder(wanted))) return `the query lacks ${name}=${wanted}`
  }
  if (!rule.when) return undefined
  if (isLocalisedAlready(inquiry, rule)) return 'the path is under its target already'
  const unmet = inquiry.unmet(rule.when)
  return unmet && `the visitor does not meet its ${unmet} condition`
}

/** `/* /de/:splat 302 Language=de` would otherwise send /de/ on to /de/de/, without end. */
function isLocalisedAlready(inquiry: Inquiry, { from, to, when }: RedirectRule): boolean {
  if (when?.role || !from.endsWith('/*') || !to?.endsWith('/:splat')) return false
  const folder = to.slice(0, -':splat'.length)
  if (folder.length < from.length || !folder.startsWith(from.slice(0, -1))) return false
  inquiry.budget.spend(STEPS_PER_TARGET + 20 * to.length + inquiry.address.path.length)
  return matchPattern(parsePattern(`${folder}*`), inquiry.address.path) !== null
}

function targetOf(inquiry: Inquiry, rule: RedirectRule, captures: Captures): Target | null {
  const { address } = inquiry
  const to = rule.to ?? ''
  inquiry.budget.spend(STEPS_PER_TARGET + 20 * (to.length + address.path.length * (captures.size + 1)))
  if (rule.to === undefined) return parseTarget(encodePath(address.path))
  const fromQuery = rule.query
    ?.filter(([, value]) => isPlaceholder(value))
    .map(([name, value]): [string, string] => [value.slice(1), inquiry.parameter(name) ?? ''])
  const target = parseTarget(to)
  const isForProxy = rule.status === 200 && target.origin !== ''
  return fillTarget(target, bind(address, captures, fromQuery, isForProxy), isForProxy)
}

/** For a proxy rule that ends in a splat on both sides: what stands before it here, and at the upstream. */
export function mountOf(inquiry: Inquiry, { rule, captures }: Matched): Mount | undefined {
  const [start] = captures.get('splat') ?? []
  if (start === undefined || !/^[^*]*\*+\/?$/.test(rule.from) || !/^[^?#]*:splat(?:$|[?#])/.test(rule.to ?? ''))
    return undefined
  const upstream = targetOf(inquiry, rule, new Map([...captures, ['splat', [start, start]]]))
  return upstream
    ? { path: encodePath(`${inquiry.address.path}/`.slice(0, start)), upstream: upstream.path }
    : undefined
}

function leadsHere(inquiry: Inquiry, { origin, path, query }: Target): boolean {
  const { visit, address } = inquiry
  const prefix = origin === '' ? '' : visit.prefix
  if (origin !== '' && splitOnce(origin, '://')[1] !== visit.host) return false
  if (!path.startsWith(`${prefix}/`) || readAddress(path.slice(prefix.length))?.path !== address.path) return false
  if (origin !== '' || query !== undefined) inquiry.isStable = false
  return (origin === '' || origin.startsWith(`${visit.scheme}:`)) && (query ?? address.query) === address.query
}
