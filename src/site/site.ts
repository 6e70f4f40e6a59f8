import { inTurns } from '../async/turns.ts'
import { immutableAmong } from './build-hash.ts'
import type { Files } from './files.ts'
import { Folders } from './folders.ts'
import { whyForbidden } from './header-policy.ts'
import { Layout } from './layout.ts'
import { CaseInsensitiveIndex } from './letter-case.ts'
import { hashLogins, isLogin } from './logins.ts'
import { HEADERS_FILE, type HeaderBlock, type Manifest, REDIRECTS_FILE, type RedirectRule } from './manifest.ts'
import { type Pattern, parseGlob, parsePattern } from './match/pattern.ts'
import { PatternIndex } from './match/pattern-index.ts'
import { isRoleGuard, isUnconditional, mapsToItself } from './rules/kinds.ts'
import { type Located, locate, type RuleLocation, SETTINGS } from './rules/location.ts'
import { upgradeManifest } from './rules/upgrade.ts'
import type { Settings } from './settings.ts'

/** A block of `_headers`, or a header in the settings. */
export interface HeaderRule extends Omit<HeaderBlock, keyof RuleLocation>, RuleLocation {
  /** Whether `path` has the syntax of the settings, with `*` and `?`. */
  readonly isGlob?: true
}

/** A deploy, ready to answer requests. It never changes. */
export interface Site {
  readonly files: Files
  /** The files that browsers may cache for ever. */
  readonly immutable: ReadonlySet<string>
  readonly settings: Settings
  readonly layout: Layout
  readonly caseInsensitive: CaseInsensitiveIndex
  readonly redirects: PatternIndex<Located<RedirectRule>>
  /** The rules that ask for a role, and the ones above them that keep a path open to all. */
  readonly roleRules: PatternIndex<Located<RedirectRule>>
  readonly headers: PatternIndex<HeaderRule>
  readonly settingsHeaders: PatternIndex<HeaderRule>
  /** Those of `headers` and `settingsHeaders` that set or remove `Basic-Auth`. */
  readonly passwords: PatternIndex<HeaderRule>
  /** Present if the settings ask for listings. */
  readonly folders: Folders | undefined
}

/** Most sites have no rules, and share this. */
const EMPTY = new PatternIndex<never>()

async function indexOf<T>(values: readonly T[], patternOf: (value: T) => Pattern): Promise<PatternIndex<T>> {
  if (values.length === 0) return EMPTY
  const index = new PatternIndex<T>()
  await inTurns(values, (value) => index.add(patternOf(value), value))
  return index
}

function roleRulesOf(redirects: readonly Located<RedirectRule>[]): Located<RedirectRule>[] {
  return redirects
    .slice(0, redirects.findLastIndex(isRoleGuard) + 1)
    .filter((rule) => isRoleGuard(rule) || (isUnconditional(rule) && mapsToItself(rule)))
}

function headerRulesOf(settings: Settings): HeaderRule[] {
  return (settings.headers ?? []).flatMap(({ name: written, value, path }): HeaderRule[] => {
    const name = written.toLowerCase()
    const scope = { file: SETTINGS, path: path || '*', isGlob: true } as const
    if (name === 'basic-auth')
      return [{ ...scope, changes: [], logins: hashLogins(value.split(/\s+/).filter(isLogin)) }]
    return whyForbidden(name, value) ? [] : [{ ...scope, changes: [[name, value]] }]
  })
}

async function indexFiles(
  files: Files,
  settings: Settings,
): Promise<Pick<Site, 'files' | 'immutable' | 'layout' | 'caseInsensitive' | 'folders'>> {
  const layout = new Layout(files, settings)
  const caseInsensitive = await CaseInsensitiveIndex.index(files, layout, settings)
  const folders = settings.directoryListing ? new Folders(files, layout) : undefined
  return { files, immutable: await immutableAmong(files), layout, caseInsensitive, folders }
}

/** The same rules and settings, over other files. */
export async function withFiles(site: Site, files: Files): Promise<Site> {
  return { ...site, ...(await indexFiles(files, site.settings)) }
}

/** Yields to the event loop as it works. */
export async function compileSite(manifest: Manifest): Promise<Site> {
  const { files, rules, settings } = upgradeManifest(manifest)
  const redirects = await locate(rules.redirects, REDIRECTS_FILE)
  const headers = await locate(rules.headers, HEADERS_FILE)
  const settingsHeaders = headerRulesOf(settings)
  const guards = [...headers, ...settingsHeaders].filter((block) => block.logins !== undefined)
  const ofRule = (rule: RedirectRule): Pattern => parsePattern(rule.from)
  const ofBlock = (block: HeaderRule): Pattern => (block.isGlob ? parseGlob : parsePattern)(block.path)
  return {
    ...(await indexFiles(files, settings)),
    settings,
    redirects: await indexOf(redirects, ofRule),
    roleRules: await indexOf(roleRulesOf(redirects), ofRule),
    headers: await indexOf(headers, ofBlock),
    settingsHeaders: await indexOf(settingsHeaders, ofBlock),
    passwords: await indexOf(guards, ofBlock),
  }
}
