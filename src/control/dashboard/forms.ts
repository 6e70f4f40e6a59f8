import { text } from 'node:stream/consumers'
import type { Notice, Sessions } from '../../catalog/accounts/sessions.ts'
import { Refusal } from '../../site/refusal.ts'
import { limitedBody } from '../input.ts'
import type { Ctx } from './env.ts'

const MAX_FIELDS = 500

export type Form = Readonly<Partial<Record<string, string>>>

/** The fields of a posted form. */
export async function formOf(c: Ctx): Promise<Form> {
  const body = await text(limitedBody(c))
  if (body.split('&', MAX_FIELDS + 1).length > MAX_FIELDS) {
    throw new Refusal('PayloadTooLarge', `The form is past the limit of ${MAX_FIELDS} fields`)
  }
  const form = Object.fromEntries(new URLSearchParams(body))
  c.set('form', form)
  return form
}

/** The fields of the form that was just refused, to fill it in again. */
export const refusedForm = (c: Ctx): Form => c.var.session.notice?.fields ?? {}

/** Returns `text` if it is a path on this host, and so is safe to redirect to. */
export const localPath = (text: string | undefined): string | undefined =>
  text !== undefined && /^\/(?![/\\])[!-~]{0,2000}$/.test(text) ? text : undefined

/** The dashboard page that the form was posted from. */
export function referringPage(c: Ctx): string | undefined {
  const referrer = URL.parse(c.req.header('referer') ?? '')
  return referrer && referrer.origin === c.req.header('origin')
    ? localPath(referrer.pathname + referrer.search)
    : undefined
}

/** Answers a posted form with a redirect to `path`, where the notice is shown. */
export async function finish(c: Ctx, sessions: Sessions, path: string, notice: string | Notice): Promise<Response> {
  await sessions.setNotice(c.var.session.id, typeof notice === 'string' ? { tone: 'good', text: notice } : notice)
  return c.redirect(path, 303)
}
