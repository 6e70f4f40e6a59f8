import { inTurns } from '../../../async/turns.ts'
import { immutableAmong, looksBuildHashed } from '../../../site/build-hash.ts'
import { describeMissingHomePage, lacksHomePage } from '../../../site/home-page.ts'
import { type Manifest, REDIRECTS_FILE, type RedirectRule } from '../../../site/manifest.ts'
import { plural } from '../ui/format.ts'

/** What the owner must agree to before an upload goes live. */
export interface Question {
  readonly title: string
  readonly reasons: readonly string[]
}

/** Each build renames its hashed files, so those count only by their number. */
async function removalOf(live: Manifest['files'], paths: ReadonlySet<string>): Promise<string | undefined> {
  const immutable = await immutableAmong(live)
  let removed = 0
  const unhashed = { all: 0, removed: 0 }
  await inTurns(live.keys(), (path) => {
    const isRemoved = !paths.has(path)
    if (isRemoved) removed++
    if (immutable.has(path) || looksBuildHashed(path)) return
    unhashed.all++
    if (isRemoved) unhashed.removed++
  })
  if (paths.size >= live.size / 2 && unhashed.removed <= unhashed.all / 2) return undefined
  const share = removed === live.size ? 'everything' : `${plural(removed, 'file')} of ${live.size.toLocaleString('en')}`
  return `A deploy replaces the whole site. This one removes ${share} that the site has now.`
}

/**
 * What to ask before these files replace the `live` ones, if they look like a mistake. Without `redirects`, a
 * `_redirects` among the files is assumed to answer for the home page.
 */
export async function questionAbout(
  paths: ReadonlySet<string>,
  live: Manifest | null,
  redirects?: readonly RedirectRule[],
): Promise<Question | undefined> {
  const settings = live?.settings ?? {}
  const canTell = redirects !== undefined || !paths.has(REDIRECTS_FILE)
  const reasons = [
    live && (await removalOf(live.files, paths)),
    canTell && lacksHomePage(paths, settings, redirects) && describeMissingHomePage(paths, settings),
  ].filter((reason) => typeof reason === 'string')
  if (reasons.length === 0) return undefined
  const files = plural(paths.size, 'file')
  return { title: live ? `Replace the live site with ${files}?` : `Deploy ${files} with no home page?`, reasons }
}
