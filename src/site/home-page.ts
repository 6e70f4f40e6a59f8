import { fileNamed, Layout } from './layout.ts'
import type { RedirectRule } from './manifest.ts'
import { readAddress } from './path.ts'
import { isRedirect } from './rules/kinds.ts'
import type { Settings } from './settings.ts'

/** Whether `/` would be a 404: no file, setting or rule answers it. */
export function lacksHomePage(
  paths: ReadonlySet<string>,
  settings: Settings,
  redirects: readonly RedirectRule[] = [],
): boolean {
  const layout = new Layout(paths, settings)
  if (layout.find('/') || settings.directoryListing) return false
  if (settings.spaMode && layout.serves(fileNamed(settings.spaMode))) return false
  // A site that only proves who owns its domain is meant to look like this.
  const served = [...paths].filter((path) => layout.serves(path))
  if (served.length > 0 && served.every((path) => path.startsWith('.well-known/'))) return false
  return !redirects.some((rule) => answersHome(rule, layout))
}

function answersHome(rule: RedirectRule, layout: Layout): boolean {
  const { from, to, status } = rule
  if (to === undefined || !/^[/*]+$/.test(from)) return false
  if (isRedirect(rule) || !to.startsWith('/')) return true
  const target = readAddress(to.replaceAll(':splat', ''))?.path
  return status !== 404 && target !== undefined && layout.find(target) !== undefined
}

/** Says what is missing, and where the page may have gone. */
export function describeMissingHomePage(paths: ReadonlySet<string>, settings: Settings): string {
  const [index = 'index.html'] = settings.indexFiles ?? []
  const candidates = [...paths].filter((path) => /^(?:[^/]+\/)?index\.html?$/i.test(path))
  const likely = candidates.find((path) => /^(?:(?:dist|build|out|public|_site)\/)?[^/]+$/.test(path))
  const hint = likely?.includes('/')
    ? ` Did you mean to publish the folder ${likely.split('/')[0]}?`
    : ` Rename ${likely}.`
  return `This deploy has no home page: there is no ${index} at its top, so / answers 404.${likely ? hint : ''}`
}
