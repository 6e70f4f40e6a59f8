import { inTurns } from '../async/turns.ts'
import { immutableAmong } from './build-hash.ts'
import type { Files } from './files.ts'
import { Folders } from './folders.ts'
import { whyForbidden } from './header-policy.ts'
import { Layout } from './layout.ts'
import { CaseInsensitiveIndex } from './letter-case.ts'
import { hashLogins, isLogin } from './logins.ts'
import type { HeaderBlock, Manifest, RedirectRule } from './manifest.ts'
import { type Pattern, parseGlob, parsePattern } from './match/pattern.ts'
import { PatternIndex } from './match/pattern-index.ts'
import { isRoleGuard, isUnconditional, mapsToItself } from './rules/kinds.ts'
import { upgradeManifest } from './rules/upgrade.ts'
import type { Settings } from './settings.ts'

/** A deploy, ready to answer requests. It never changes. */
export interface Site {
  readonly files: Files
  /** The files that browsers may cache for good. */
  readonly immutable: ReadonlySet<string>
  readonly settings: Settings
  readonly layout: Layout
  readonly caseInsensitive: CaseInsensitiveIndex
  readonly redirects: PatternIndex<RedirectRule>
  /** The rules that ask for a role, and the ones above them that keep a path open to all. */
  readonly roleRules: PatternIndex<RedirectRule>
  readonly headers: PatternIndex<HeaderBlock>
  /** The same for the settings' headers, whose line is 0. */
  readonly settingsHeaders: PatternIndex<HeaderBlock>
  /** The blocks of both that set or lift `Basic-Auth`. */
  readonly passwords: PatternIndex<HeaderBlock>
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

function roleRulesOf(redirects: readonly RedirectRule[]): RedirectRule[] {
  return redirects
    .slice(0, redirects.findLastIndex(isRoleGuard) + 1)
    .filter((rule) => isRoleGuard(rule) || (isUnconditional(rule) && mapsToItself(rule)))
}

function blocksOf(settings: Settings): HeaderBlock[] {
  return (settings.headers ?? []).flatMap(({ name: written, value, path }): HeaderBlock[] => {
    const name = written.toLowerCase()
    const place = { line: 0, path: path || '*' }
    if (name === 'basic-auth')
      return [{ ...place, changes: [], logins: hashLogins(value.split(/\s+/).filter(isLogin)) }]
    return whyForbidden(name, value) ? [] : [{ ...place, changes: [[name, value]] }]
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

/** Other work on the event loop goes on meanwhile. */
export async function compileSite(manifest: Manifest): Promise<Site> {
  const { files, rules, settings } = upgradeManifest(manifest)
  const settingsBlocks = blocksOf(settings)
  const guards = [...rules.headers, ...settingsBlocks].filter((block) => block.logins !== undefined)
  const ofRule = (rule: RedirectRule): Pattern => parsePattern(rule.from)
  const ofBlock = (block: HeaderBlock): Pattern => (block.line === 0 ? parseGlob : parsePattern)(block.path)
  return {
    ...(await indexFiles(files, settings)),
    settings,
    redirects: await indexOf(rules.redirects, ofRule),
    roleRules: await indexOf(roleRulesOf(rules.redirects), ofRule),
    headers: await indexOf(rules.headers, ofBlock),
    settingsHeaders: await indexOf(settingsBlocks, ofBlock),
    passwords: await indexOf(guards, ofBlock),
  }
}
