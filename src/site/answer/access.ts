import { isValidLogin } from '../logins.ts'
import { HEADERS_FILE, type HeaderBlock, REDIRECTS_FILE } from '../manifest.ts'
import { isRoleGuard, isUnconditional } from '../rules/kinds.ts'
import type { Site } from '../site.ts'
import type { RequestContext } from './context.ts'

export interface Access {
  /** Some guard covers the place, passed or not. */
  readonly isGuarded: boolean
  readonly lacksPassword: boolean
  readonly lacksRole: boolean
}

const OPEN: Access = { isGuarded: false, lacksPassword: false, lacksRole: false }
const STEPS_PER_DIGEST = 1000

function hasGuards(site: Site): boolean {
  return !site.passwords.isEmpty || !site.roleRules.isEmpty
}

export function sourceOf(block: HeaderBlock): string {
  return block.line === 0 ? 'the settings' : `${block.file ?? HEADERS_FILE} line ${block.line}`
}

/** Undefined if no password is asked for. One host's guard holds on those that have none, as they serve the same files. */
function hasPassword(context: RequestContext, site: Site, paths: readonly string[]): boolean | undefined {
  const { visit, budget } = context
  const blocks = site.passwords.matchingAny(paths, budget)
  const isForHere = ({ host }: HeaderBlock): boolean => host === undefined || host === visit.host
  const own = blocks.findLast(isForHere)
  const block = own?.logins ? own : blocks.findLast((each) => each.logins || isForHere(each))
  if (!block?.logins) return undefined
  const authorization = visit.header('authorization')
  if (authorization) budget.spend(authorization.length + STEPS_PER_DIGEST + 100 * block.logins.digests.length)
  const passes = isValidLogin(block.logins, authorization)
  context.login = passes ? 'right' : (context.login ?? 'wrong')
  context.trace?.(
    `Basic-Auth in ${sourceOf(block)} guards ${paths[0]}: the visitor has ${passes ? 'a' : 'no'} valid login.`,
  )
  return passes
}

/** Undefined if no role is asked for. Later `Role` rules can let the visitor in, down to a rule that takes everyone. */
function hasRole(context: RequestContext, site: Site, paths: readonly string[]): boolean | undefined {
  const [guard] = site.roleRules.matchingAny(paths, context.budget)
  if (!guard?.when) return undefined
  const deciding = site.redirects
    .matchingAny(paths, context.budget)
    .filter(({ line }) => line >= guard.line)
    .find((rule) => (isRoleGuard(rule) ? !context.unmet(rule.when ?? {}) : isUnconditional(rule)))
  const passes = deciding?.when !== undefined
  const source = `${REDIRECTS_FILE} line ${guard.line}`
  context.trace?.(
    `Role in ${source} guards ${paths[0]}: the visitor ${passes ? 'has a' : 'has no'} role that opens it.`,
  )
  return passes
}

/**
 * Judges the visitor by one deploy's guards. A file is judged under all the paths that serve it, in that deploy and in
 * the one visited, so that a guard on one spelling holds for the others.
 */
export function checkGuards(context: RequestContext, site: Site | undefined, path: string, file?: string): Access {
  if (!site || !hasGuards(site)) return OPEN
  const spellings = file === undefined ? [] : [...context.site.layout.pathsOf(file), ...site.layout.pathsOf(file)]
  const paths = [...new Set([path, ...spellings])]
  const password = hasPassword(context, site, paths)
  const role = hasRole(context, site, paths)
  if (password === undefined && role === undefined) return OPEN
  context.isStable = false
  context.isPrivate = true
  return { isGuarded: true, lacksPassword: password === false, lacksRole: role === false }
}

export function combine(a: Access, b: Access): Access {
  return {
    isGuarded: a.isGuarded || b.isGuarded,
    lacksPassword: a.lacksPassword || b.lacksPassword,
    lacksRole: a.lacksRole || b.lacksRole,
  }
}

/** Judges by the deploy visited and, at a kept deploy's own URL, by the live one too. */
export function checkAccess(context: RequestContext, path: string, file?: string): Access {
  return combine(checkGuards(context, context.site, path, file), checkGuards(context, context.others.live, path, file))
}
