import { type Outcome, RequestContext, type Trace } from './answer/context.ts'
import { bareHeaders, headersFor } from './answer/headers.ts'
import { route } from './answer/route.ts'
import { OverBudget } from './match/budget.ts'
import { errorPage } from './pages.ts'
import { ESCAPED_SLASH, readAddress } from './path.ts'
import type { Site } from './site.ts'
import type { Decision, OtherDeploys, Visit } from './visit.ts'

export type { Decision, OtherDeploys, Visit }

/** Decides how a site answers a request. It does no I/O, and its work is bounded whatever the rules and the path. */
export function decide(site: Site, visit: Visit, others: OtherDeploys = {}, trace?: Trace): Decision {
  const address = readAddress(visit.target)
  if (!address) return refuse(400, 'The address has a broken escape, or characters that are not UTF-8.', trace)
  trace?.(`The path reads as ${address.path.replaceAll(ESCAPED_SLASH, '%2F')}.`)
  const context = new RequestContext(site, visit, address, others, trace)
  const decision = withinBudget(context)
  if (context.login) decision.login = context.login
  return decision
}

function withinBudget(context: RequestContext): Decision {
  try {
    return conclude(context, route(context))
  } catch (error) {
    if (!(error instanceof OverBudget)) throw error
    // A rule left untried might be a guard, so nothing is served.
    return refuse(414, 'This site has too many wildcard rules to try them on an address this long.', context.trace)
  }
}

function refuse(status: number, detail: string, trace: Trace | undefined): Decision {
  trace?.(`${detail} The built-in page answers with ${status}.`)
  return { kind: 'page', status, html: errorPage(status, detail), headers: bareHeaders(), stable: false }
}

function conclude(context: RequestContext, outcome: Outcome): Decision {
  const headers = headersFor(context, outcome)
  const stable = context.isStable
  const fallback = context.missedAsset && context.isGet && { missedAsset: true as const }
  switch (outcome.kind) {
    case 'file':
      return {
        kind: 'file',
        status: outcome.status,
        path: outcome.path,
        entry: outcome.entry,
        headers,
        stable,
        ...fallback,
      }
    case 'page':
      return { ...outcome, headers, stable, ...fallback }
    case 'redirect':
      context.trace?.(`The answer is a ${outcome.status} redirect to ${outcome.location}`)
      return { kind: 'redirect', status: outcome.status, headers, stable, ...fallback }
    case 'proxy':
      context.trace?.(`The request is proxied to ${outcome.url}`)
      return { ...outcome, dropAuthorization: context.login !== undefined, headers, stable, ...fallback }
    case 'challenge':
      context.trace?.('The answer is 401, which asks for a login.')
      return { kind: 'page', status: 401, html: errorPage(401), headers, stable }
    case 'preflight':
      context.trace?.('OPTIONS is answered with 204 and the CORS headers.')
      return { kind: 'page', status: 204, html: '', headers, stable }
  }
}
