import { isValidLogin } from '../logins.ts'
import type { RedirectRule } from '../manifest.ts'
import { isRoleGuard, isUnconditional } from '../rules/kinds.ts'
import { describeLocation, type Located } from '../rules/location.ts'
import type { HeaderRule, Site } from '../site.ts'
import type { RequestContext } from './context.ts'

export interface Access {
  /** Whether a guard covers the path, even if the visitor passes it. */
  readonly isGuarded: boolean
  readonly lacksPassword: boolean
  readonly lacksRole: boolean
}

/** The guards of one deploy that cover a path. */
interface Guards {
  /** The path, and every other that serves the same file. */
  readonly paths: readonly string[]
  readonly password: HeaderRule | undefined
  readonly role: Located<RedirectRule> | undefined
}

const OPEN: Access = { isGuarded: false, lacksPassword: false, lacksRole: false }
const STEPS_PER_DIGEST = 1000

/** A password for one host also guards the hosts that have none of their own, because they serve the same files. */
function passwordGuard(context: RequestContext, site: Site, paths: readonly string[]): HeaderRule | undefined {
  const blocks = site.passwords.matchingAny(paths, context.budget)
  const isForThisHost = ({ host }: HeaderRule): boolean => host === undefined || host === context.host
  const own = blocks.findLast(isForThisHost)
  return own?.logins ? own : blocks.findLast((each) => each.logins || isForThisHost(each))
}

/** Tries every path that serves the file, in `site` or the deploy visited, so that no spelling avoids a guard. */
function findGuards(context: RequestContext, site: Site, path: string, file: string | undefined): Guards | undefined {
  if (site.passwords.isEmpty && site.roleRules.isEmpty) return undefined
  const spellings = file === undefined ? [] : [...context.site.layout.pathsOf(file), ...site.layout.pathsOf(file)]
  const paths = [...new Set([path, ...spellings])]
  const password = passwordGuard(context, site, paths)
  const [role] = site.roleRules.matchingAny(paths, context.budget)
  return password?.logins || role?.when ? { paths, password, role } : undefined
}

function lacksPassword(context: RequestContext, { paths, password: guard }: Guards): boolean {
  if (!guard?.logins) return false
  const { authorization, budget } = context
  if (authorization) budget.spend(authorization.length + STEPS_PER_DIGEST + 100 * guard.logins.digests.length)
  const passes = isValidLogin(guard.logins, authorization)
  context.login = passes ? 'right' : (context.login ?? 'wrong')
  context.trace?.(
    `Basic-Auth in ${describeLocation(guard)} guards ${paths[0]}: the visitor has ${passes ? 'a' : 'no'} valid login.`,
  )
  return !passes
}

/** A later `Role` rule can also let the visitor in. The search ends at the first rule that applies to everyone. */
function lacksRole(context: RequestContext, site: Site, { paths, role: guard }: Guards): boolean {
  if (!guard?.when) return false
  const matching = site.redirects.matchingAny(paths, context.budget)
  const deciding = matching
    .slice(matching.indexOf(guard))
    .find((rule) => (isRoleGuard(rule) ? !context.unmet(rule.when ?? {}) : isUnconditional(rule)))
  const passes = deciding?.when !== undefined
  context.trace?.(
    `Role in ${describeLocation(guard)} guards ${paths[0]}: the visitor has ${passes ? 'a' : 'no'} role that opens it.`,
  )
  return !passes
}

/** Checks the visitor against the guards of one deploy. */
export function checkGuards(context: RequestContext, site: Site | undefined, path: string, file?: string): Access {
  const guards = site && findGuards(context, site, path, file)
  if (!guards) return OPEN
  return { isGuarded: true, lacksPassword: lacksPassword(context, guards), lacksRole: lacksRole(context, site, guards) }
}

export function combine(a: Access, b: Access): Access {
  return {
    isGuarded: a.isGuarded || b.isGuarded,
    lacksPassword: a.lacksPassword || b.lacksPassword,
    lacksRole: a.lacksRole || b.lacksRole,
  }
}

/** Checks the guards of the deploy visited and, at a kept deploy's own URL, those of the live one too. */
export function checkAccess(context: RequestContext, path: string, file?: string): Access {
  return combine(checkGuards(context, context.site, path, file), checkGuards(context, context.liveDeploy, path, file))
}

/** Whether `checkAccess` would find a guard. It reads nothing about the visitor. */
export function isGuarded(context: RequestContext, path: string, file: string): boolean {
  return [context.site, context.liveDeploy].some((site) => site && findGuards(context, site, path, file))
}
