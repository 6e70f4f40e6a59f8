import { looksBuildHashed } from '../build-hash.ts'
import { fileNamed } from '../layout.ts'
import { OverBudget } from '../match/budget.ts'
import { type ListedName, listingPage } from '../pages.ts'
import { withoutFinalSlash } from '../path.ts'
import { isRedirect } from '../rules/kinds.ts'
import { checkAccess, isGuarded } from './access.ts'
import type { Outcome, RequestContext } from './context.ts'
import { firstRule } from './first-rule.ts'
import { builtInPage, moveTo, serveInstead } from './outcomes.ts'

const MAX_LISTED = 5000
/** Each row repeats the folder's path, so long paths would make a page of many megabytes. */
const MAX_LISTED_CHARACTERS = 500_000

/** What answers when no file does: a listing, the SPA file, the file in another letter case, or a 404. */
export function fallBack(context: RequestContext, keepsSpelling: boolean): Outcome {
  const { site, address } = context
  const folder = `${withoutFinalSlash(address.path)}/`
  if (site.folders?.has(folder)) {
    const names = site.folders.namesIn(folder)
    context.missedAsset = false
    return folder === address.path || keepsSpelling ? list(context, folder, names) : moveTo(context, folder)
  }
  context.trace?.('No file answers.')
  // A browser that asks for a script can do nothing with the app's page, and a 404 tells it to reload.
  const spaFile = looksBuildHashed(address.path.slice(1)) ? undefined : site.settings.spaMode
  return serveNamed(context, spaFile, 200) ?? redirectToRealCase(context) ?? notFound(context)
}

function redirectToRealCase(context: RequestContext): Outcome | undefined {
  const { site, address } = context
  const found = site.caseInsensitive.find(address.path)
  if (!found || found.path === address.path) return undefined
  // A separate context, so that the 404 for a guarded file is the same as any other 404.
  const there = context.withPath(found.path)
  if (isGuarded(there, found.path, found.file)) return undefined
  // `/About /about 301!` would send the visitor back here.
  const rule = firstRule(there).match?.rule
  return rule?.force && isRedirect(rule) ? undefined : moveTo(context, found.path, 302)
}

export function notFound(context: RequestContext): Outcome {
  return (
    serveNamed(context, context.site.settings.custom404, 404) ??
    serveNamed(context, '404.html', 404) ??
    serveNamed(context, 'not_found.html', 404) ??
    builtInPage(context, 404)
  )
}

function serveNamed(context: RequestContext, name: string | undefined, status: number): Outcome | undefined {
  const file = name && fileNamed(name)
  if (!file || !context.site.layout.serves(file)) return undefined
  context.trace?.(`The site's ${status === 200 ? 'SPA file' : '404 page'} is ${file}.`)
  return serveInstead(context, file, status)
}

function list(context: RequestContext, folder: string, names: Iterable<string>): Outcome {
  const { site } = context
  const listed: ListedName[] = []
  let [count, characters, isCut] = [0, 0, false]
  try {
    for (const name of names) {
      const path = folder + name
      characters += context.prefix.length + path.length
      isCut = ++count > MAX_LISTED || characters > MAX_LISTED_CHARACTERS
      if (isCut) break
      const { lacksPassword, lacksRole } = checkAccess(context, path, site.layout.find(path)?.file)
      if (!lacksPassword && !lacksRole) listed.push({ name, size: site.files.get(path.slice(1))?.size })
    }
  } catch (error) {
    if (!(error instanceof OverBudget)) throw error
    isCut = true
    context.budget.renew()
  }
  context.trace?.('The folder has no index file, and the settings ask for a listing.')
  return { kind: 'page', status: 200, html: listingPage({ prefix: context.prefix, folder, names: listed, isCut }) }
}
