import type { ErrorHandler } from 'hono'
import { Unavailable } from '../../async/unavailable.ts'
import { AccountGone } from '../../atproto/errors.ts'
import type { Sessions } from '../../catalog/accounts/sessions.ts'
import { type Failure, failureOf } from '../errors.ts'
import { wantsPage } from './auth/guards.ts'
import type { Ctx, DashboardEnv } from './env.ts'
import { finish, referringPage } from './forms.ts'
import { ProblemPage } from './pages/problem.tsx'

/** The status and message to show for an error. Logs the error if it is the server's fault. */
export function problemOf(c: Ctx, err: unknown): Failure {
  if (err instanceof AccountGone) return { status: 403, error: 'Forbidden', message: err.message }
  if (err instanceof Unavailable) {
    const minutes = Math.ceil((err.retryAfterMs ?? 0) / 60_000)
    const message = `${err.message}. Try again ${minutes > 1 ? `in ${minutes} minutes` : 'shortly'}.`
    return { status: 502, error: 'Unavailable', message }
  }
  const failure = failureOf(err)
  if (failure.status >= 500 && !c.req.raw.signal.aborted) c.var.log.error({ err }, 'request failed')
  // Drop `WWW-Authenticate: Bearer`, which applies only to the API.
  return failure.status === 401 ? { ...failure, headers: undefined } : failure
}

/** A refused form goes back to its page, with the reason and with what was typed. */
export const answerProblem =
  (sessions: Sessions): ErrorHandler<DashboardEnv> =>
  async (thrown, c) => {
    const { status, error, message, headers } = problemOf(c, thrown)
    if (!wantsPage(c)) return c.json({ error, message }, status, headers)
    const back = c.req.method === 'POST' && c.var.session && status !== 503 && referringPage(c)
    if (back) return finish(c, sessions, back, { tone: 'bad', text: message, fields: c.var.form })
    return c.html(<ProblemPage brand={c.var.brand} status={status} message={message} />, status, headers)
  }
