import { inTurns } from '../../async/turns.ts'
import { HEADERS_FILE, type HeaderBlock, isConfigFile, NETLIFY_TOML, REDIRECTS_FILE } from '../manifest.ts'
import type { Findings } from './findings.ts'
import { isNear } from './guard-words.ts'
import { HeadersParser } from './headers.ts'
import { isRoleGuard } from './kinds.ts'
import type { Report } from './lines.ts'
import { literalPattern, lock, PathlessGuard, STAYS_LOCKED } from './lock.ts'
import { TomlScanner } from './netlify-toml.ts'
import { RedirectsParser } from './redirects-parser.ts'
import { checkCount, parseFile, type SiteSource } from './rule-file.ts'

const MAX_FILES_READ = 1000
const MAX_REPORTED = 20
/** What editors, downloads and backups add to a name. */
const ADDITIONS =
  /(?:\.(?:txt|text|conf|cfg|rtf|ini|md|json|toml|ya?ml|bak|old|orig|example|sample)| copy| ?\(\d\)|[~\s._])+$/
const BARE_NAME = /^(?:header|redirect)s\.txt$/i

interface Guard {
  readonly line: number
  readonly path: string
}

/** A file that looks like a rule file, and is not read as one. */
interface Unread {
  readonly file: string
  /** With its final slash. Empty at the top. */
  readonly folder: string
  readonly meant: string
}

function unreadOf(file: string): Unread | undefined {
  const folder = file.slice(0, file.lastIndexOf('/') + 1)
  const name = file.slice(folder.length).toLowerCase()
  if (file === HEADERS_FILE || file === REDIRECTS_FILE || name.length > 40) return undefined
  if (/^[._]?netlify\.toml/.test(name) && !/\.html?$/.test(name)) return { file, folder, meant: NETLIFY_TOML }
  // Below the top, a file named headers is most likely content.
  if (folder !== '' && !name.startsWith('_')) return undefined
  const stem = name.replace(ADDITIONS, '').replace(/^[\s._-]+/, '')
  const edits = folder === '' && name.startsWith('_') ? 1 : 0
  const meant = [HEADERS_FILE, REDIRECTS_FILE].find((each) => isNear(stem, each.slice(1), edits))
  return meant === undefined ? undefined : { file, folder, meant }
}

async function guardsIn(source: SiteSource, { file, folder, meant }: Unread, report: Report): Promise<Guard[]> {
  const ignore: Report = () => {}
  try {
    if (meant === NETLIFY_TOML) return (await parseFile(source, file, new TomlScanner(file, report))).finish()
    if (meant === HEADERS_FILE) {
      return (await parseFile(source, file, new HeadersParser(file, ignore))).finish().filter(({ logins }) => logins)
    }
    const { rules, blocks } = await parseFile(source, file, new RedirectsParser(file, ignore))
    return [...rules.filter(isRoleGuard).map(({ line, from }) => ({ line, path: from })), ...blocks]
  } catch (error) {
    if (error instanceof PathlessGuard && folder !== '') return [{ line: error.line, path: '/*' }]
    throw error
  }
}

/** In a subfolder, a path may be relative to it or to the site. If the folder has pages, `/*` means only those. */
function possiblePaths(path: string, folder: string, holdsPages: boolean): string[] {
  if (folder === '') return [path]
  const inFolder = literalPattern(`/${folder.slice(0, -1)}`) + path
  return holdsPages && /^\/(?:[*:]|$|index\b)/.test(path) ? [inFolder] : [inFolder, path]
}

/**
 * Reports files that look like rule files but are not read. If one holds a guard, it gives blocks that lock the file
 * itself, and the guard's paths unless they are among those that the real files have `guarded`.
 */
export async function checkUnreadFiles(
  source: SiteSource,
  guarded: ReadonlySet<string>,
  findings: Findings,
): Promise<HeaderBlock[]> {
  const unreadFiles: Unread[] = []
  const foldersWithPages = new Set<string>()
  await inTurns(source.paths, (file) => {
    const unread = unreadOf(file)
    if (unread) unreadFiles.push(unread)
    else if (/\.html?$/.test(file)) foldersWithPages.add(file.slice(0, file.lastIndexOf('/') + 1))
  })
  unreadFiles.sort((a, b) => a.folder.length - b.folder.length)

  const blocks: HeaderBlock[] = []
  const reported = { error: 0, warning: 0 }
  let bytesLeft = 2 * source.limits.ruleFileBytes
  for (const [index, unread] of unreadFiles.entries()) {
    const { file, folder, meant } = unread
    const report: Report = (severity, line, message) => {
      if (++reported[severity] <= MAX_REPORTED) findings.reportFor(file)(severity, line, message)
    }
    const size = source.sizeOf(file)
    const isRead = index < MAX_FILES_READ && size <= Math.min(bytesLeft, source.limits.ruleFileBytes)
    if (isRead) bytesLeft -= size
    const guards = isRead ? await guardsIn(source, unread, isConfigFile(file) ? report : () => {}) : []
    const open = guards.filter(({ path }) => !guarded.has(path))
    for (const { line, path } of open) {
      blocks.push(...lock(possiblePaths(path, folder, foldersWithPages.has(folder)), line, file))
    }
    const isHidden = !isRead || guards.length > 0
    if (isHidden && !isConfigFile(file)) blocks.push(...lock([literalPattern(`/${file}`)], 1, file))
    checkCount(source, file, blocks.length)

    const where = `Rules are read only from ${meant === NETLIFY_TOML ? '_headers and _redirects' : meant}, at the top of the site`
    if (open[0]) report('error', open[0].line, `This guard is not read. ${where}. ${STAYS_LOCKED}`)
    else if (!isRead) report('warning', 0, `This file is not served, and not searched for guards. ${where}`)
    else if (isConfigFile(file)) continue
    else if (isHidden) report('warning', 0, `This file holds a guard, so it is not served. ${where}`)
    else if (!BARE_NAME.test(file)) report('warning', 0, `This file is served like any other. ${where}`)
  }
  return blocks
}
