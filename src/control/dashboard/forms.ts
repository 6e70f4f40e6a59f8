import type { Notice, Sessions } from '../../catalog/sessions.ts'
import { formatBytes } from '../../site/bytes.ts'
import { Refusal } from '../../site/refusal.ts'
import { bodyOf } from '../input.ts'
import type { Ctx } from './env.ts'

const MAX_FORM_BYTES = 256 * 1024

export type Form = Readonly<Partial<Record<string, string>>>

/** The fields of a posted form. */
export async function formOf(c: Ctx): Promise<Form> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of bodyOf(c)) {
    size += chunk.length
    if (size > MAX_FORM_BYTES) {
      throw new Refusal('PayloadTooLarge', `The form is past the limit of ${formatBytes(MAX_FORM_BYTES)}`)
    }
    chunks.push(chunk)
  }
  const form = Object.fromEntries(new URLSearchParams(Buffer.concat(chunks).toString()))
  c.set('form', form)
  return form
}

/** What was typed into the form that has just been refused, so that it need not be typed again. */
export const refusedForm = (c: Ctx): Form => c.var.session.notice?.fields ?? {}

/** `text` if it can only lead to a page of the dashboard. */
export const localPath = (text: string | undefined): string | undefined =>
  text !== undefined && /^\/(?![/\\])[!-~]{0,2000}$/.test(text) ? text : undefined

/** The page that a form was on. */
export function formPage(c: Ctx): string | undefined {
  const referrer = URL.parse(c.req.header('referer') ?? '')
  return referrer && referrer.origin === c.req.header('origin')
    ? localPath(referrer.pathname + referrer.search)
    : undefined
}

/** Ends a form's request by going to `path`, which will show the notice. */
export async function finish(c: Ctx, sessions: Sessions, path: string, notice: string | Notice): Promise<Response> {
  await sessions.setNotice(c.var.session.id, typeof notice === 'string' ? { tone: 'good', text: notice } : notice)
  return c.redirect(path, 303)
}
