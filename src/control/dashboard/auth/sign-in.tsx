import { randomBytes } from 'node:crypto'
import { Hono } from 'hono'
import { getDomain } from 'tldts'
import type { NewSession, Person } from '../../../catalog/sessions.ts'
import { FailureLimit } from '../../../net/failure-limit.ts'
import { Refusal } from '../../../site/refusal.ts'
import { sameSecret } from '../../secrets.ts'
import type { Ctx, DashboardEnv } from '../env.ts'
import { formOf, localPath } from '../forms.ts'
import { Leaving, LeavingByHand, SignIn } from '../pages/sign-in.tsx'
import { problemOf } from '../problems.tsx'
import type { Services } from '../services.ts'

type Needs = Pick<Services, 'instance' | 'sessions' | 'cookies' | 'operators' | 'failures' | 'owners' | 'syncs'>

const siteOfUrl = ({ hostname }: URL): string => getDomain(hostname, { allowPrivateDomains: true }) ?? hostname

async function admit(c: Ctx, needs: Needs, who: Omit<NewSession, 'browser'>, next?: string): Promise<Response> {
  const secret = await needs.sessions.begin({ ...who, browser: c.req.header('user-agent') ?? '' })
  needs.cookies.set(c, 'session', secret)
  c.var.log.info({ kind: who.kind, subject: who.subject }, 'Signed in')
  return c.redirect(localPath(next) ?? '/', 303)
}

async function signInOperator(c: Ctx, needs: Needs): Promise<Response> {
  const { instance, operators, failures } = needs
  const { name: typed = '', password = '', next } = await formOf(c)
  const name = typed.trim().toLowerCase()
  async function identify(): Promise<Person | undefined> {
    // Whatever the name, since password managers fill one in.
    if (instance.adminToken && sameSecret(password.trim(), instance.adminToken)) {
      return { kind: 'admin-token', subject: 'admin' }
    }
    return name && (await operators.admits(name, password)) ? { kind: 'operator', subject: name } : undefined
  }
  const person = await failures.attempt(c.var.client, JSON.stringify([name, password]), identify)
  if (person) return admit(c, needs, { ...person, handle: null }, next)
  throw new Refusal(
    'AuthenticationRequired',
    name ? 'The name or the password is wrong.' : 'That is not the admin token.',
  )
}

async function beginAtPds(c: Ctx, { cookies, owners }: Needs, starts: FailureLimit): Promise<Response> {
  const { handle = '', next = '' } = await formOf(c)
  const nonce = randomBytes(24).toString('base64url')
  // Each start stores a row and calls a host of the visitor's choosing, so every one counts.
  await starts.attempt(c.var.client, nonce, async () => undefined)
  const url = await (await owners()).begin(handle, `${nonce}${localPath(next) ?? '/'}`)
  cookies.set(c, 'sign-in', nonce)
  if (siteOfUrl(url) === siteOfUrl(new URL(c.req.url))) return c.html(<LeavingByHand brand={c.var.brand} url={url} />)
  // Not a redirect, which `form-action` would have to allow to every host.
  return c.html(<Leaving brand={c.var.brand} url={url} />, 200, { refresh: `0; url=${url.href}` })
}

async function returnFromPds(c: Ctx, needs: Needs): Promise<Response> {
  const { instance, cookies, owners, syncs } = needs
  const { hostname, pathname, search, searchParams } = new URL(c.req.url)
  const nonce = cookies.get(c, 'sign-in')
  // A PDS sends a loopback client's users to 127.0.0.1, and their cookies are at localhost.
  if (hostname === '127.0.0.1' && hostname !== instance.url.hostname && !nonce && !searchParams.has('moved')) {
    return c.redirect(`${instance.url.origin}${pathname}${search || '?'}&moved`)
  }
  cookies.clear(c, 'sign-in')
  // Otherwise a link to someone else's callback would sign its reader in to that account.
  const isOurs = (state: string): boolean => !!nonce && sameSecret(state.slice(0, state.indexOf('/')), nonce)
  const { did, handle, state } = await (await owners()).finish(searchParams, isOurs)
  await syncs.requestOwner(did)
  return admit(c, needs, { kind: 'owner', subject: did, handle }, state.slice(state.indexOf('/')))
}

export function signInRoutes(needs: Needs): Hono<DashboardEnv> {
  const starts = new FailureLimit()
  return new Hono<DashboardEnv>()
    .get('/sign-in', (c) => c.html(<SignIn brand={c.var.brand} typed={{ next: c.req.query('next') }} />))
    .post('/sign-in/operator', (c) => signInOperator(c, needs))
    .post('/sign-in/owner', (c) => beginAtPds(c, needs, starts))
    .get('/sign-in/*', (c) => c.redirect('/sign-in'))
    .get('/oauth/callback', (c) => returnFromPds(c, needs))
    .onError((error, c) => {
      const { status, message, headers } = problemOf(c, error)
      return c.html(<SignIn brand={c.var.brand} typed={c.var.form ?? {}} problem={message} />, status, headers)
    })
}
