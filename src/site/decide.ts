import { bareHeaders, headersFor } from './answer/headers.ts'
import { Inquiry, type Narrator, type Outcome } from './answer/context.ts'
import { route } from './answer/route.ts'
import { OverBudget } from './match/budget.ts'
import { errorPage } from './pages.ts'
import { ESCAPED_SLASH, readAddress } from './path.ts'
import type { Site } from './site.ts'
import type { Around, Decision, Visit } from './visit.ts'

export type { Around, Decision, Visit }

/** How a site answers a request. It does no I/O, and bounded work whatever the rules and the path. */
export function decide(site: Site, visit: Visit, around: Around = {}, tell?: Narrator): Decision {
  const address = readAddress(visit.target)
  if (!address) return refuse(400, 'The address has a broken escape, or characters that are not UTF-8.', tell)
  tell?.(`The path reads as ${address.path.replaceAll(ESCAPED_SLASH, '%2F')}.`)
  const inquiry = new Inquiry(site, visit, address, around, tell)
  const decision = withinBudget(inquiry)
  if (inquiry.login) decision.login = inquiry.login
  return decision
}

function withinBudget(inquiry: Inquiry): Decision {
  try {
    return conclude(inquiry, route(inquiry))
  } catch (error) {
    if (!(error instanceof OverBudget)) throw error
    // A rule left untried might be a guard, so nothing is served.
    return refuse(414, 'This site has too many wildcard rules to try them on an address this long.', inquiry.tell)
  }
}

function refuse(status: number, detail: string, tell: Narrator | undefined): Decision {
  tell?.(`${detail} The built-in page answers with ${status}.`)
  return { kind: 'page', status, html: errorPage(status, detail), headers: bareHeaders(), stable: false }
}

function conclude(inquiry: Inquiry, outcome: Outcome): Decision {
  const headers = headersFor(inquiry, outcome)
  // The live deploy may gain a guard at any time, and a missed asset may arrive with the next one.
  const stable = inquiry.isStable && inquiry.onlyReads && !inquiry.around.live && !inquiry.missedAsset
  const fallback = inquiry.missedAsset && inquiry.onlyReads && { missedAsset: true as const }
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
      inquiry.tell?.(`The answer is a ${outcome.status} redirect to ${outcome.location}`)
      return { kind: 'redirect', status: outcome.status, headers, stable: false, ...fallback }
    case 'proxy':
      inquiry.tell?.(`The request is proxied to ${outcome.url}`)
      return { ...outcome, dropAuthorization: inquiry.login !== undefined, headers, stable: false, ...fallback }
    case 'challenge':
      inquiry.tell?.('The answer is 401, which asks for a login.')
      return { kind: 'page', status: 401, html: errorPage(401), headers, stable: false }
    case 'preflight':
      inquiry.tell?.('OPTIONS is answered with 204 and the CORS headers.')
      return { kind: 'page', status: 204, html: '', headers, stable: false }
  }
}
