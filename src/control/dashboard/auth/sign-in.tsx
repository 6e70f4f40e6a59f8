import { randomBytes } from 'node:crypto'
import { Hono } from 'hono'
import { getDomain } from 'tldts'
import type { NewSession, Person } from '../../../catalog/accounts/sessions.ts'
import { FailureLimit } from '../../../net/failure-limit.ts'
import { Refusal } from '../../../site/refusal.ts'
import { sameSecret } from '../../secrets.ts'
import type { Ctx, DashboardEnv } from '../env.ts'
import { formOf, localPath } from '../forms.ts'
import { GoToPds, PastePdsUrl, SignIn } from '../pages/sign-in.tsx'
import { problemOf } from '../problems.tsx'
import type { Services } from '../services.ts'

type Deps = Pick<Services, 'instance' | 'sessions' | 'cookies' | 'operators' | 'failures' | 'owners' | 'syncs'>

const registrableDomain = ({ hostname }: URL): string => getDomain(hostname, { allowPrivateDomains: true }) ?? hostname

async function startSession(c: Ctx, deps: Deps, who: Omit<NewSession, 'browser'>, next?: string): Promise<Response> {
  const browser = c.req.header('user-agent') ?? ''
  const secret = await deps.sessions.begin({ ...who, browser }, deps.instance.adminToken)
  deps.cookies.set(c, 'session', secret)
  c.var.log.info({ kind: who.kind, subject: who.subject }, 'Signed in')
  return c.redirect(localPath(next) ?? '/', 303)
}

async function signInOperator(c: Ctx, deps: Deps): Promise<Response> {
  const { instance, operators, failures } = deps
  const { name: typed = '', password = '', next } = await formOf(c)
  const name = typed.trim().toLowerCase()
  async function identify(): Promise<Person | undefined> {
    // The admin token works with any name, because password managers fill one in.
    if (instance.adminToken && sameSecret(password.trim(), instance.adminToken)) {
      return { kind: 'admin-token', subject: 'admin' }
    }
    return name && (await operators.checkPassword(name, password)) ? { kind: 'operator', subject: name } : undefined
  }
  const person = await failures.attempt(c.var.client, JSON.stringify([name, password]), identify)
  if (person) return startSession(c, deps, { ...person, handle: null }, next)
  throw new Refusal(
    'AuthenticationRequired',
    name ? 'The name or the password is wrong.' : 'That is not the admin token.',
  )
}

async function beginAtPds(c: Ctx, { cookies, owners }: Deps, starts: FailureLimit): Promise<Response> {
  const { handle = '', next = '' } = await formOf(c)
  const nonce = randomBytes(24).toString('base64url')
  // Every attempt counts towards the rate limit: each stores a row and calls a host that the visitor chose.
  await starts.attempt(c.var.client, nonce, async () => undefined)
  const url = await (await owners()).begin(handle, `${nonce}${localPath(next) ?? '/'}`)
  cookies.set(c, 'sign-in', nonce)
  if (registrableDomain(url) === registrableDomain(new URL(c.req.url)))
    return c.html(<PastePdsUrl brand={c.var.brand} url={url} />)
  // A redirect would need the CSP's `form-action` to allow every host, so use `Refresh`.
  return c.html(<GoToPds brand={c.var.brand} url={url} />, 200, { refresh: `0; url=${url.href}` })
}

async function returnFromPds(c: Ctx, deps: Deps): Promise<Response> {
  const { instance, cookies, owners, syncs } = deps
  const { hostname, pathname, search, searchParams } = new URL(c.req.url)
  const nonce = cookies.get(c, 'sign-in')
  // On loopback the PDS redirects to 127.0.0.1, but the browser's cookies are for localhost.
  if (hostname === '127.0.0.1' && hostname !== instance.url.hostname && !nonce && !searchParams.has('moved')) {
    return c.redirect(`${instance.url.origin}${pathname}${search || '?'}&moved`)
  }
  cookies.clear(c, 'sign-in')
  // Otherwise a link to someone else's callback would sign its reader in to that account.
  const isOurs = (state: string): boolean => !!nonce && sameSecret(state.slice(0, state.indexOf('/')), nonce)
  const { did, handle, state } = await (await owners()).finish(searchParams, isOurs)
  await syncs.requestOwner(did)
  return startSession(c, deps, { kind: 'owner', subject: did, handle }, state.slice(state.indexOf('/')))
}

export function signInRoutes(deps: Deps): Hono<DashboardEnv> {
  const starts = new FailureLimit()
  return new Hono<DashboardEnv>()
    .get('/sign-in', (c) => c.html(<SignIn brand={c.var.brand} typed={{ next: c.req.query('next') }} />))
    .post('/sign-in/operator', (c) => signInOperator(c, deps))
    .post('/sign-in/owner', (c) => beginAtPds(c, deps, starts))
    .get('/sign-in/*', (c) => c.redirect('/sign-in'))
    .get('/oauth/callback', (c) => returnFromPds(c, deps))
    .onError((error, c) => {
      const { status, message, headers } = problemOf(c, error)
      return c.html(<SignIn brand={c.var.brand} typed={c.var.form ?? {}} problem={message} />, status, headers)
    })
}
