import type { RedirectRule } from '../manifest.ts'
import { withoutFinalSlash } from '../path.ts'

export function isRedirect({ status }: RedirectRule): boolean {
  return status >= 300 && status < 400
}

/** Whether the path alone decides that the rule matches. */
export function isUnconditional({ origin, query, when }: RedirectRule): boolean {
  return !origin && !query && !when
}

/** Whether the rule serves each path's own file, as `/docs/* 200` and `/docs/* /docs/:splat 200` do. */
export function mapsToItself({ from, to, status }: RedirectRule): boolean {
  if (status !== 200) return false
  return to === undefined || withoutFinalSlash(to) === withoutFinalSlash(from.replace('*', ':splat'))
}

/** `/ preview=1 /draft.html 200! Role=editor` is no guard: it is about one query, and must not lock the home page. */
export function isRoleGuard(rule: RedirectRule): boolean {
  return rule.when?.role !== undefined && (!rule.query || mapsToItself(rule))
}
