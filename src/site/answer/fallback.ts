import { looksBuildHashed } from '../build-hash.ts'
import { fileNamed } from '../layout.ts'
import { OverBudget } from '../match/budget.ts'
import { type ListedName, listingPage } from '../pages.ts'
import { encodePath, readAddress, withoutFinalSlash } from '../path.ts'
import { isRedirect } from '../rules/kinds.ts'
import { judgeFully } from './access.ts'
import { firstRule } from './first-rule.ts'
import { Inquiry, type Outcome } from './context.ts'
import { builtIn, moveTo, serveInstead } from './outcomes.ts'

const MOST_LISTED = 5000
/** Each row repeats the folder's path, so long paths would make a page of many megabytes. */
const MOST_LISTED_CHARACTERS = 500_000

/** What answers when no file does: a listing, the SPA file, the file in another letter case, or a 404. */
export function fallBack(inquiry: Inquiry, isWantedHere: boolean): Outcome {
  const { site, address } = inquiry
  const folder = `${withoutFinalSlash(address.path)}/`
  if (site.folders?.has(folder)) {
    const names = site.folders.namesIn(folder)
    inquiry.missedAsset = false
    return folder === address.path || isWantedHere ? list(inquiry, folder, names) : moveTo(inquiry, folder)
  }
  inquiry.tell?.('No file answers.')
  // A browser that asks for a script can do nothing with the app's page, and a 404 tells it to reload.
  const spaFile = looksBuildHashed(address.path.slice(1)) ? undefined : site.settings.spaMode
  return serveNamed(inquiry, spaFile, 200) ?? inTrueCase(inquiry) ?? notFound(inquiry)
}

function inTrueCase(inquiry: Inquiry): Outcome | undefined {
  const { site, visit, address, around } = inquiry
  const found = site.anyCase.find(address.path)
  if (!found || found.path === address.path) return undefined
  // Asked apart, so that the 404 for a guarded file shows no sign of it.
  const there = new Inquiry(site, visit, readAddress(encodePath(found.path)) ?? address, around, undefined)
  if (judgeFully(there, found.path, found.file).isGuarded) return undefined
  // `/About /about 301!` would send the visitor back here.
  const rule = firstRule(there).match?.rule
  inquiry.isStable &&= there.isStable
  return rule?.force && isRedirect(rule) ? undefined : moveTo(inquiry, found.path, 302)
}

export function notFound(inquiry: Inquiry): Outcome {
  return (
    serveNamed(inquiry, inquiry.site.settings.custom404, 404) ??
    serveNamed(inquiry, '404.html', 404) ??
    serveNamed(inquiry, 'not_found.html', 404) ??
    builtIn(inquiry, 404)
  )
}

function serveNamed(inquiry: Inquiry, name: string | undefined, status: number): Outcome | undefined {
  const file = name && fileNamed(name)
  if (!file || !inquiry.site.layout.serves(file)) return undefined
  inquiry.tell?.(`The site's ${status === 200 ? 'SPA file' : '404 page'} is ${file}.`)
  return serveInstead(inquiry, file, status)
}

function list(inquiry: Inquiry, folder: string, names: Iterable<string>): Outcome {
  const { site, visit } = inquiry
  const listed: ListedName[] = []
  let [count, characters, isCut] = [0, 0, false]
  try {
    for (const name of names) {
      const path = folder + name
      characters += visit.prefix.length + path.length
      isCut = ++count > MOST_LISTED || characters > MOST_LISTED_CHARACTERS
      if (isCut) break
      const { lacksPassword, lacksRole } = judgeFully(inquiry, path, site.layout.find(path)?.file)
      if (!lacksPassword && !lacksRole) listed.push({ name, size: site.files.get(path.slice(1))?.size })
    }
  } catch (error) {
    if (!(error instanceof OverBudget)) throw error
    isCut = true
    inquiry.budget.renew()
  }
  inquiry.tell?.('The folder has no index file, and the settings ask for a listing.')
  return { kind: 'page', status: 200, html: listingPage({ prefix: visit.prefix, folder, names: listed, isCut }) }
}
