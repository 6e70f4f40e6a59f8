import { errorPage } from '../pages.ts'
import { encodePath } from '../path.ts'
import type { Site } from '../site.ts'
import { checkGuards } from './access.ts'
import type { Outcome, RequestContext } from './context.ts'

export function builtInPage(context: RequestContext, status: number, detail?: string): Outcome {
  context.trace?.(`The built-in page answers with ${status}.${detail ? ` ${detail}` : ''}`)
  return { kind: 'page', status, html: errorPage(status, detail) }
}

/** The answer to a method that files don't take; undefined for GET and HEAD. */
export function refuseMethod(context: RequestContext): Outcome | undefined {
  if (context.isGet) return undefined
  return context.method === 'OPTIONS' ? { kind: 'preflight' } : builtInPage(context, 405)
}

/** Redirects to the page's own spelling of its path. */
export function moveTo(context: RequestContext, path: string, status = 301): Outcome {
  const { prefix, query } = context
  context.trace?.(`The page's own address is ${path}.`)
  const location = `${prefix}${encodePath(path)}${query && `?${query}`}`
  return { kind: 'redirect', status, location }
}

/** Serves a file whose guards have been checked already. */
export function fileOutcome(
  context: RequestContext,
  site: Site,
  path: string,
  status: number,
  isRewrite: boolean,
): Outcome {
  const entry = site.files.get(path)
  if (!entry) throw new Error(`The layout found ${path}, which the manifest lacks`)
  context.trace?.(`The file ${path} answers with ${status}.`)
  if (entry.encoding) context.trace?.(`It is compressed already, and is sent with Content-Encoding: ${entry.encoding}.`)
  return { kind: 'file', status, path, entry, isRewrite, isImmutable: !isRewrite && site.immutable.has(path) }
}

/** Serves another file than was asked for, under its own guards. Undefined if the visitor lacks the role. */
export function serveInstead(
  context: RequestContext,
  file: string,
  status: number,
  isLoginPage = false,
): Outcome | undefined {
  const own = checkGuards(context, context.site, `/${file}`, file)
  const live = checkGuards(context, context.liveDeploy, `/${file}`, file)
  if (own.lacksPassword || live.lacksPassword) return { kind: 'challenge' }
  if (live.lacksRole || (own.lacksRole && !isLoginPage)) return undefined
  return fileOutcome(context, context.site, file, status, true)
}
