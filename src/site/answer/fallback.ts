import { fileNamed } from '../layout.ts'
import { OverBudget } from '../match/budget.ts'
import { type ListedName, listingPage } from '../pages.ts'
import { withoutFinalSlash } from '../path.ts'
import { judgeFully } from './access.ts'
import type { Inquiry, Outcome } from './inquiry.ts'
import { builtIn, moveTo, serveInstead } from './outcomes.ts'

const MOST_LISTED = 5000
/** Each row repeats the folder's path, so long paths would make a page of many megabytes. */
const MOST_LISTED_CHARACTERS = 500_000

/** What answers when no file does: a listing, the SPA file, or a 404. */
export function fallBack(inquiry: Inquiry, isWantedHere: boolean): Outcome {
  const { site, address } = inquiry
  const folder = `${withoutFinalSlash(address.path)}/`
  if (site.folders?.has(folder)) {
    const names = site.folders.namesIn(folder)
    inquiry.missedAsset = false
    return folder === address.path || isWantedHere ? list(inquiry, folder, names) : moveTo(inquiry, folder)
  }
  inquiry.tell?.('No file answers.')
  return serveNamed(inquiry, site.settings.spaMode, 200) ?? notFound(inquiry)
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
