import { inTurns } from '../async/turns.ts'
import type { Encodings } from './files.ts'
import { whyForbidden } from './header-policy.ts'
import { describeMissingHomePage, lacksHomePage } from './home-page.ts'
import { fileNamed, Layout } from './layout.ts'
import { isLogin } from './logins.ts'
import { HEADERS_FILE, type HeaderBlock, REDIRECTS_FILE, type RedirectRule, type Rules } from './manifest.ts'
import { parseGlob, parsePattern } from './match/pattern.ts'
import { PatternIndex } from './match/pattern-index.ts'
import { declaresEncoding, findPrecompressed, withoutEncodings } from './precompressed.ts'
import { type Content, checkCoverage, type Guard } from './rules/coverage.ts'
import { type Finding, Findings } from './rules/findings.ts'
import { lockIfMalformed, looksLikeGuard } from './rules/guard-words.ts'
import { HeadersParser } from './rules/headers.ts'
import { isRoleGuard, mapsToItself } from './rules/kinds.ts'
import type { Report } from './rules/lines.ts'
import { type Located, locate, SETTINGS } from './rules/location.ts'
import { STAYS_LOCKED } from './rules/lock.ts'
import { RedirectsParser } from './rules/redirects-parser.ts'
import { checkCount, parseFile, type SiteSource } from './rules/rule-file.ts'
import { Reachability } from './rules/unreachable.ts'
import { checkUnreadFiles } from './rules/unread-files.ts'
import type { Settings } from './settings.ts'

export type { Finding, SiteSource }

export interface Inspection {
  readonly rules: Rules
  readonly findings: Finding[]
  /** The files that the build compressed. */
  readonly encodings: Encodings
}

/**
 * Parses a deploy's rule files and finds what its owner should know. Bad lines are findings. It throws a `Refusal` only
 * for a rule file past a limit, or a guard with no path. It yields to the event loop as it works.
 */
export async function inspectSite(source: SiteSource): Promise<Inspection> {
  const { paths, settings } = source
  const layout = new Layout(paths, settings)
  const findings = new Findings()

  const redirectsParser = new RedirectsParser(REDIRECTS_FILE, findings.reportFor(REDIRECTS_FILE))
  const { rules: redirects, blocks } = await parseFile(source, REDIRECTS_FILE, redirectsParser)
  const locatedRedirects = await locate(redirects, REDIRECTS_FILE)
  const reachability = new Reachability(layout, redirects)
  await inTurns(locatedRedirects, (rule) => {
    const cause = reachability.check(rule)
    if (cause) findings.add('warning', rule, cause)
  })
  const headersParser = new HeadersParser(HEADERS_FILE, findings.reportFor(HEADERS_FILE))
  const written = (await parseFile(source, HEADERS_FILE, headersParser)).finish()
  const locatedBlocks = await locate([...written, ...blocks], HEADERS_FILE)
  const encodings = await findPrecompressed(source, locatedBlocks, findings)
  const headers = written.map(withoutEncodings)
  checkSettings(source, findings.reportFor(SETTINGS))

  const guards = await guardsOf(locatedRedirects, locatedBlocks, headersParser.guessedLines, settings)
  const unread = await checkUnreadFiles(source, new Set(guards.map(({ path }) => path)), findings)
  const missed = guards.length > 0 ? await checkCoverage(guards, await contentOf(source, redirects), findings) : []
  checkCount(source, HEADERS_FILE, missed.length)
  if (lacksHomePage(paths, settings, redirects)) {
    findings.reportFor('index.html')('warning', 0, describeMissingHomePage(paths, settings))
  }
  // The last matching block wins. So real guards override the locks in `missed`, but not those in `unread`.
  const rules: Rules = { version: 2, redirects, headers: [...missed, ...headers, ...blocks, ...unread] }
  return { rules, findings: findings.list(), encodings }
}

async function guardsOf(
  redirects: readonly Located<RedirectRule>[],
  blocks: readonly Located<HeaderBlock>[],
  guessedLines: ReadonlySet<number>,
  settings: Settings,
): Promise<Guard[]> {
  const guards: Guard[] = []
  await inTurns(redirects.filter(isRoleGuard), ({ file, line, from: path, when }) => {
    guards.push({ file, line, path, pattern: parsePattern(path), isMalformed: !when?.role?.length })
  })
  await inTurns(blocks, ({ file, line, path, logins }) => {
    if (!logins) return
    const isMalformed = logins.digests.length === 0 || (file === HEADERS_FILE && guessedLines.has(line))
    guards.push({ file, line, path, pattern: parsePattern(path), isMalformed })
  })
  for (const { name, path } of settings.headers?.map(lockIfMalformed) ?? []) {
    if (path && /^basic-auth$/i.test(name)) guards.push({ file: SETTINGS, path, pattern: parseGlob(path) })
  }
  return guards
}

async function contentOf({ paths, settings }: SiteSource, redirects: readonly RedirectRule[]): Promise<Content> {
  const answering = new PatternIndex<RedirectRule>()
  await inTurns(redirects, (rule) => {
    if (rule.status < 400 && !mapsToItself(rule)) answering.add(parsePattern(rule.from), rule)
  })
  const hasFallback = Boolean(settings.spaMode || settings.directoryListing)
  return {
    paths,
    layout: new Layout(paths, settings),
    mayAnswer: (path, budget) => hasFallback || !answering.matches(path, budget).next().done,
  }
}

function checkSettings({ paths, settings }: SiteSource, report: Report): void {
  const layout = new Layout(paths, settings)
  for (const field of ['spaMode', 'custom404'] as const) {
    const name = settings[field]
    if (name && !layout.serves(fileNamed(name)))
      report('warning', 0, `${field} names ${name}, which is not in the site`)
  }
  const indexFiles = settings.indexFiles?.map(fileNamed) ?? []
  const isIndex = (path: string): boolean => indexFiles.some((name) => path === name || path.endsWith(`/${name}`))
  if (indexFiles.length > 0 && ![...paths].some(isIndex)) {
    report('warning', 0, `indexFiles names ${indexFiles.join(', ')}, and no folder has such a file`)
  }
  for (const { name, value } of settings.headers ?? []) {
    const reason = !declaresEncoding(name, value) && whyForbidden(name.toLowerCase(), value)
    if (reason) report('warning', 0, reason)
    if (!looksLikeGuard(`${name}: ${value}`)) continue
    if (/^basic-auth$/i.test(name) && value.split(/\s+/).some(isLogin)) {
      report('warning', 0, 'Settings are stored as written: move Basic-Auth to _headers')
    } else report('error', 0, `A header looks like a guard, but is not "Basic-Auth: user:password". ${STAYS_LOCKED}`)
  }
}
