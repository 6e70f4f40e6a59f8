import { errorPage } from '../pages.ts'
import { encodePath } from '../path.ts'
import type { Site } from '../site.ts'
import { judge } from './access.ts'
import type { Inquiry, Outcome } from './context.ts'

export function builtIn(inquiry: Inquiry, status: number, detail?: string): Outcome {
  inquiry.tell?.(`The built-in page answers with ${status}.${detail ? ` ${detail}` : ''}`)
  return { kind: 'page', status, html: errorPage(status, detail) }
}

/** The answer to a method that files don't take; undefined for GET and HEAD. */
export function refuseMethod(inquiry: Inquiry): Outcome | undefined {
  if (inquiry.onlyReads) return undefined
  return inquiry.visit.method === 'OPTIONS' ? { kind: 'preflight' } : builtIn(inquiry, 405)
}

/** Redirects to the page's own spelling of its path. */
export function moveTo(inquiry: Inquiry, path: string, status = 301): Outcome {
  const { visit, address } = inquiry
  inquiry.tell?.(`The page's own address is ${path}.`)
  const location = `${visit.prefix}${encodePath(path)}${address.query && `?${address.query}`}`
  return { kind: 'redirect', status, location }
}

/** Serves a file that the visitor has been cleared for. */
export function fileOutcome(inquiry: Inquiry, site: Site, path: string, status: number, isRewrite: boolean): Outcome {
  const entry = site.files.get(path)
  if (!entry) throw new Error(`The layout found ${path}, which the manifest lacks`)
  inquiry.tell?.(`The file ${path} answers with ${status}.`)
  if (entry.encoding) inquiry.tell?.(`It is compressed already, and is sent with Content-Encoding: ${entry.encoding}.`)
  return { kind: 'file', status, path, entry, isRewrite, isImmutable: !isRewrite && site.immutable.has(path) }
}

/** Serves a file other than the one asked for, under that file's own guards. Undefined if the visitor lacks the role. */
export function serveInstead(inquiry: Inquiry, file: string, status: number, isLoginPage = false): Outcome | undefined {
  const own = judge(inquiry, inquiry.site, `/${file}`, file)
  const live = judge(inquiry, inquiry.around.live, `/${file}`, file)
  if (own.lacksPassword || live.lacksPassword) return { kind: 'challenge' }
  if (live.lacksRole || (own.lacksRole && !isLoginPage)) return undefined
  return fileOutcome(inquiry, inquiry.site, file, status, true)
}
