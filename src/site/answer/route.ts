import { looksBuildHashed, mayBeBuildHashed } from '../build-hash.ts'
import { typeByExtension } from '../content-type.ts'
import type { Found } from '../layout.ts'
import type { RedirectRule } from '../manifest.ts'
import { matchPattern, parsePattern } from '../match/pattern.ts'
import { formatTarget, hasNames, type Target } from '../match/target.ts'
import { ESCAPED_SLASH, readAddress } from '../path.ts'
import { isRedirect } from '../rules/kinds.ts'
import type { Site } from '../site.ts'
import { checkAccess, checkGuards, combine } from './access.ts'
import type { Outcome, RequestContext } from './context.ts'
import { fallBack, notFound } from './fallback.ts'
import { describe, firstRule, mountOf, type RuleMatch } from './first-rule.ts'
import { builtInPage, fileOutcome, moveTo, refuseMethod, serveInstead } from './outcomes.ts'

/** The file that the path names, and the deploy that holds it. */
type FoundFile = Found & { readonly deploy: Site }

/** Access checks, then rules, then the file, then the fallbacks. */
export function route(context: RequestContext): Outcome {
  const { site, address } = context
  const found = findFile(context)
  let own = checkGuards(context, site, address.path, found?.file)
  if (found && found.deploy !== site && !own.isGuarded)
    own = checkGuards(context, found.deploy, address.path, found.file)
  const access = combine(own, checkGuards(context, context.liveDeploy, address.path, found?.file))
  // A preflight never carries a login, so a challenge would bar even those who have one.
  if (access.lacksPassword) return { kind: context.method === 'OPTIONS' ? 'preflight' : 'challenge' }
  // This deploy's rules were not written with the live deploy's guard in mind, and might lead around it.
  if (access.lacksRole && !own.lacksRole) return refuseMethod(context) ?? notFound(context)

  const visible = access.lacksRole ? undefined : found
  const { match, keepsSpelling } = firstRule(context)
  if (!found && !match?.rule.force) context.missedAsset = isAsset(address.path)
  if (match && (match.rule.force || !visible)) {
    context.trace?.(`${describe(match.rule)} is the first rule that matches.`)
    const outcome = follow(context, match, { found, lacksRole: access.lacksRole })
    context.missedAsset &&= isCatchAll(match.rule, outcome, address.path)
    return outcome
  }
  context.trace?.(
    match ? `${describe(match.rule)} matches, but has no ! and so yields to ${visible?.file}.` : 'No rule applies.',
  )
  const refusal = refuseMethod(context)
  if (refusal) return refusal
  if (access.lacksRole) return notFound(context)
  if (!visible) return fallBack(context, keepsSpelling)
  if (visible.movedTo && !keepsSpelling) return moveTo(context, visible.movedTo)
  return fileOutcome(context, visible.deploy, visible.file, 200, false)
}

function isAsset(path: string): boolean {
  return !path.endsWith('/') && (typeByExtension(path) ?? 'text/html') !== 'text/html'
}

/** Whether the rule answers only because the asset is missing, and not because the owner meant it to. */
function isCatchAll(rule: RedirectRule, outcome: Outcome, path: string): boolean {
  if (!/\*|\/:/.test(rule.from)) return false
  if (outcome.kind === 'file') return outcome.status !== 200 || !isAsset(outcome.path)
  return outcome.kind === 'page' || mayBeBuildHashed(path.slice(1))
}

function findFile(context: RequestContext): FoundFile | undefined {
  const { site, address } = context
  const found = site.layout.find(address.path)
  if (found) return { ...found, deploy: site }
  const file = address.path.slice(1)
  if (!mayBeBuildHashed(file)) return undefined
  const deploy = context.previousDeploys.find(
    (each) => each.layout.serves(file) && (each.immutable.has(file) || looksBuildHashed(file)),
  )
  return deploy && { file, deploy }
}

/** What was learned of the request's own path. */
interface RequestedPath {
  readonly found: FoundFile | undefined
  readonly lacksRole: boolean
}

function follow(context: RequestContext, match: RuleMatch, requested: RequestedPath): Outcome {
  const { rule, target } = match
  const { site, address } = context
  if (!target)
    return builtInPage(context, 400, 'This address would lead outside the target of the rule that matches it.')
  if (isRedirect(rule) && context.method !== 'OPTIONS') {
    return { kind: 'redirect', status: rule.status, location: formatTarget(target, context.prefix, context.query) }
  }
  if (rule.status === 200 && target.origin) return proxy(context, match, target)
  const refusal = refuseMethod(context)
  if (refusal) return refusal

  const path = readAddress(target.path)?.path
  const { found } = requested
  if (found && path === address.path && rule.status === 200 && !requested.lacksRole) {
    return fileOutcome(context, found.deploy, found.file, 200, false)
  }
  const file = path && site.layout.find(path)?.file
  if (!file) context.trace?.(`Its target, ${target.path}, is not in the site.`)
  const served =
    file && serveInstead(context, file, rule.status, requested.lacksRole && isLoginPage(context, rule, file))
  if (served) return served
  if (rule.status !== 200 && rule.status !== 404) return builtInPage(context, rule.status)
  return rule.status === 404 || file || requested.lacksRole ? notFound(context) : fallBack(context, false)
}

function proxy(context: RequestContext, match: RuleMatch, target: Target): Outcome {
  const { path } = context.address
  // The upstream may take %2F for a separator, and so reach what a guard covers.
  if (path.includes(ESCAPED_SLASH)) {
    const { lacksPassword, lacksRole } = checkAccess(context, path.replace(/[/\0]+/g, '/'))
    if (lacksPassword) return { kind: 'challenge' }
    if (lacksRole) return notFound(context)
  }
  return {
    kind: 'proxy',
    url: formatTarget({ ...target, fragment: undefined }, '', context.query),
    mount: mountOf(context, match),
  }
}

/** `/* /login.html 401!` names a login page. Visitors without the role see it, though the guard covers it too. */
function isLoginPage(context: RequestContext, rule: RedirectRule, file: string): boolean {
  if ((rule.status !== 401 && rule.status !== 403) || hasNames(rule.to ?? '')) return false
  const pattern = parsePattern(rule.from)
  return context.site.layout.pathsOf(file).some((path) => matchPattern(pattern, path))
}
