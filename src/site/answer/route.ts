import { looksBuildHashed, mayBeBuildHashed } from '../build-hash.ts'
import { typeByExtension } from '../content-type.ts'
import type { Found } from '../layout.ts'
import type { RedirectRule } from '../manifest.ts'
import { matchPattern, parsePattern } from '../match/pattern.ts'
import { formatTarget, hasNames, type Target } from '../match/target.ts'
import { ESCAPED_SLASH, readAddress } from '../path.ts'
import { isRedirect } from '../rules/kinds.ts'
import type { Site } from '../site.ts'
import { both, judge, judgeFully } from './access.ts'
import { fallBack, notFound } from './fallback.ts'
import { describe, firstRule, type Matched, mountOf } from './first-rule.ts'
import type { Inquiry, Outcome } from './context.ts'
import { builtIn, fileOutcome, moveTo, refuseMethod, serveInstead } from './outcomes.ts'

/** The file that the path names, and the deploy that holds it. */
type Held = Found & { readonly holder: Site }

/** Access checks, then rules, then the file, then the fallbacks. */
export function route(inquiry: Inquiry): Outcome {
  const { site, address, around } = inquiry
  const held = findFile(inquiry)
  let own = judge(inquiry, site, address.path, held?.file)
  if (held && held.holder !== site && !own.isGuarded) own = judge(inquiry, held.holder, address.path, held.file)
  const verdict = both(own, judge(inquiry, around.live, address.path, held?.file))
  // A preflight never carries a login, so a challenge would bar even those who have one.
  if (verdict.lacksPassword) return { kind: inquiry.visit.method === 'OPTIONS' ? 'preflight' : 'challenge' }
  // This deploy's rules were not written with the live deploy's guard in mind, and might lead around it.
  if (verdict.lacksRole && !own.lacksRole) return refuseMethod(inquiry) ?? notFound(inquiry)

  const visible = verdict.lacksRole ? undefined : held
  const { match, isWantedHere } = firstRule(inquiry)
  if (!held && !match?.rule.force) inquiry.missedAsset = isAsset(address.path)
  if (match && (match.rule.force || !visible)) {
    inquiry.tell?.(`${describe(match.rule)} is the first rule that matches.`)
    const outcome = follow(inquiry, match, { held, lacksRole: verdict.lacksRole })
    inquiry.missedAsset &&= isCatchAll(match.rule, outcome, address.path)
    return outcome
  }
  inquiry.tell?.(
    match ? `${describe(match.rule)} matches, but has no ! and so yields to ${visible?.file}.` : 'No rule applies.',
  )
  const refusal = refuseMethod(inquiry)
  if (refusal) return refusal
  if (verdict.lacksRole) return notFound(inquiry)
  if (!visible) return fallBack(inquiry, isWantedHere)
  if (visible.movedTo && !isWantedHere) return moveTo(inquiry, visible.movedTo)
  return fileOutcome(inquiry, visible.holder, visible.file, 200, false)
}

function isAsset(path: string): boolean {
  return !path.endsWith('/') && (typeByExtension(path) ?? 'text/html') !== 'text/html'
}

/** Whether the rule answers for an asset only for want of it, and not because the owner meant it to. */
function isCatchAll(rule: RedirectRule, outcome: Outcome, path: string): boolean {
  if (!/\*|\/:/.test(rule.from)) return false
  if (outcome.kind === 'file') return outcome.status !== 200 || !isAsset(outcome.path)
  return outcome.kind === 'page' || mayBeBuildHashed(path.slice(1))
}

function findFile(inquiry: Inquiry): Held | undefined {
  const { site, address, around } = inquiry
  const found = site.layout.find(address.path)
  if (found) return { ...found, holder: site }
  const file = address.path.slice(1)
  if (!mayBeBuildHashed(file)) return undefined
  inquiry.isStable = false
  const holder = around.previous?.find(
    (each) => each.layout.serves(file) && (each.immutable.has(file) || looksBuildHashed(file)),
  )
  return holder && { file, holder }
}

/** What was learned of the request's own path. */
interface Asked {
  readonly held: Held | undefined
  readonly lacksRole: boolean
}

function follow(inquiry: Inquiry, match: Matched, asked: Asked): Outcome {
  const { rule, target } = match
  const { site, visit, address } = inquiry
  if (!target) return builtIn(inquiry, 400, 'This address would lead outside the target of the rule that matches it.')
  if (isRedirect(rule) && visit.method !== 'OPTIONS') {
    return { kind: 'redirect', status: rule.status, location: formatTarget(target, visit.prefix, address.query) }
  }
  if (rule.status === 200 && target.origin) return proxy(inquiry, match, target)
  const refusal = refuseMethod(inquiry)
  if (refusal) return refusal

  const path = readAddress(target.path)?.path
  const { held } = asked
  if (held && path === address.path && rule.status === 200 && !asked.lacksRole) {
    return fileOutcome(inquiry, held.holder, held.file, 200, false)
  }
  const file = path && site.layout.find(path)?.file
  if (!file) inquiry.tell?.(`Its target, ${target.path}, is not in the site.`)
  const served = file && serveInstead(inquiry, file, rule.status, asked.lacksRole && isLoginPage(inquiry, rule, file))
  if (served) return served
  if (rule.status !== 200 && rule.status !== 404) return builtIn(inquiry, rule.status)
  return rule.status === 404 || file || asked.lacksRole ? notFound(inquiry) : fallBack(inquiry, false)
}

function proxy(inquiry: Inquiry, match: Matched, target: Target): Outcome {
  const { path, query } = inquiry.address
  // The upstream may take %2F for a separator, and so reach what a guard covers.
  if (path.includes(ESCAPED_SLASH)) {
    const { lacksPassword, lacksRole } = judgeFully(inquiry, path.replace(/[/\0]+/g, '/'))
    if (lacksPassword) return { kind: 'challenge' }
    if (lacksRole) return notFound(inquiry)
  }
  return {
    kind: 'proxy',
    url: formatTarget({ ...target, fragment: undefined }, '', query),
    mount: mountOf(inquiry, match),
  }
}

/** In `/* /login.html 401!` the owner names the one page that is shown to those whom the same path's guard stops. */
function isLoginPage(inquiry: Inquiry, rule: RedirectRule, file: string): boolean {
  if ((rule.status !== 401 && rule.status !== 403) || hasNames(rule.to ?? '')) return false
  const pattern = parsePattern(rule.from)
  return inquiry.site.layout.pathsOf(file).some((path) => matchPattern(pattern, path))
}
