import { Hono, type MiddlewareHandler } from 'hono'
import { secureHeaders } from 'hono/secure-headers'
import type { Session } from '../../../catalog/accounts/sessions.ts'
import { Refusal } from '../../../site/refusal.ts'
import type { Actor } from '../../actor.ts'
import type { Ctx, DashboardEnv } from '../env.ts'
import { type Instance, isLoopback } from '../instance.ts'
import type { Services } from '../services.ts'

type Deps = Pick<Services, 'sessions' | 'cookies' | 'instance'>

export const wantsPage = (c: Ctx): boolean => c.req.header('accept')?.includes('text/html') === true

const isReading = (c: Ctx): boolean => c.req.method === 'GET' || c.req.method === 'HEAD'

export const browserPolicy = (loadedFrom: 'same-origin' | 'cross-origin' = 'same-origin'): MiddlewareHandler =>
  secureHeaders({
    crossOriginResourcePolicy: loadedFrom,
    contentSecurityPolicy: {
      defaultSrc: ["'none'"],
      scriptSrc: ["'self'"],
      styleSrc: ["'self'"],
      imgSrc: ["'self'"],
      connectSrc: ["'self'"],
      formAction: ["'self'"],
      baseUri: ["'none'"],
      frameAncestors: ["'none'"],
    },
    xFrameOptions: 'DENY',
    // Under `no-referrer` a browser sends `Origin: null` with the dashboard's own forms.
    referrerPolicy: 'same-origin',
    // HSTS would affect every name under the base host, so it is left to the operator's proxy.
    strictTransportSecurity: false,
  })

/** CSRF protection. `SameSite` cookies are not enough, because hosted sites are same-site with the dashboard. */
const sameOriginChanges =
  (controlUrl: URL): MiddlewareHandler<DashboardEnv> =>
  (c, next) => {
    const { host, hostname } = new URL(c.req.url)
    // Control may be reached under another name or port, for example through a tunnel.
    const asReached = `${isLoopback(hostname) ? 'http:' : controlUrl.protocol}//${host}`
    const origin = c.req.header('origin')
    if (isReading(c) || origin === controlUrl.origin || origin === asReached) return next()
    throw new Refusal('Forbidden', "This request did not come from the dashboard's own pages, so nothing was done.")
  }

function actorOf({ kind, subject }: Session, instance: Instance): Actor | undefined {
  if (kind === 'owner')
    return instance.admission.admits(subject) ? { kind, did: subject, name: subject, site: null } : undefined
  return { kind: 'admin', did: instance.did, name: kind === 'operator' ? `operator:${subject}` : subject, site: null }
}

/** Requires a session cookie. Bearer tokens work only in the API. */
const signedIn =
  ({ sessions, cookies, instance }: Deps): MiddlewareHandler<DashboardEnv> =>
  async (c, next) => {
    const secret = cookies.get(c, 'session')
    const session = secret ? await sessions.authenticate(secret, instance.adminToken) : undefined
    const actor = session && actorOf(session, instance)
    if (!session || !actor) {
      if (!isReading(c)) throw new Refusal('AuthenticationRequired', 'Your session has ended. Sign in again.')
      const { pathname, search } = new URL(c.req.url)
      return c.redirect(pathname === '/' ? '/sign-in' : `/sign-in?next=${encodeURIComponent(pathname + search)}`)
    }
    const showsNotice = session.notice !== null && isReading(c) && wantsPage(c)
    if (showsNotice) await sessions.setNotice(session.id, null)
    c.set('session', showsNotice ? session : { ...session, notice: null })
    c.set('actor', { ...actor, confirm: (sql) => sessions.confirm(session.id, sql) })
    await next()
  }

/** Patterns that cover all of these routes: `/sites/*` for `/sites` and everything below it. */
function sectionsOf({ routes }: Hono<DashboardEnv>): string[] {
  const patterns = new Set(routes.map(({ path }) => path.replace(/^(\/[^/]+)\/.*/, '$1/*')))
  return [...patterns].filter((pattern) => !patterns.has(`${pattern}/*`))
}

/**
 * Serves `pages` to signed-in browsers only, and `publicPages` to anyone. The guarded paths are read from the routes,
 * so a new page can't be forgotten. A plain `*` would also put `/api` and `/xrpc` behind the session cookie.
 */
export function guardPages(deps: Deps, pages: Hono<DashboardEnv>, publicPages: Hono<DashboardEnv>): Hono<DashboardEnv> {
  const { name, url } = deps.instance
  const branded: MiddlewareHandler<DashboardEnv> = (c, next) => {
    c.set('brand', name)
    return next()
  }
  const app = new Hono<DashboardEnv>()
  const sections = sectionsOf(pages)
  for (const path of [...sectionsOf(publicPages), ...sections])
    app.use(path, branded, browserPolicy(), sameOriginChanges(url))
  for (const path of sections) app.use(path, signedIn(deps))
  app.route('/', publicPages).route('/', pages)
  return app.on(['GET', 'POST'], sections, (c) => {
    const { pathname, search } = new URL(c.req.url)
    if (c.req.method === 'GET' && pathname.endsWith('/')) return c.redirect(pathname.slice(0, -1) + search)
    throw new Refusal('NotFound', 'There is no such page.')
  })
}
