import type { Files } from './files.ts'
import { type Folders, indexFolders } from './folders.ts'
import { objectionTo } from './header-policy.ts'
import { Layout } from './layout.ts'
import { isLogin, sealLogins } from './logins.ts'
import type { HeaderBlock, Manifest, RedirectRule } from './manifest.ts'
import { type Pattern, parseGlob, parsePattern } from './match/pattern.ts'
import { PatternIndex } from './match/pattern-index.ts'
import { isRoleGuard, isUnconditional, mapsToItself } from './rules/kinds.ts'
import { upgradeManifest } from './rules/upgrade.ts'
import type { Settings } from './settings.ts'

/** A deploy, ready to answer requests. It never changes. */
export interface Site {
  readonly files: Files
  readonly settings: Settings
  readonly layout: Layout
  readonly redirects: PatternIndex<RedirectRule>
  /** The rules that ask for a role, and the ones above them that keep a path open to all. */
  readonly roleRules: PatternIndex<RedirectRule>
  readonly headers: PatternIndex<HeaderBlock>
  /** The same for the settings' headers, whose line is 0. */
  readonly settingsHeaders: PatternIndex<HeaderBlock>
  /** The blocks of both that set or lift `Basic-Auth`. */
  readonly passwords: PatternIndex<HeaderBlock>
  /** Built when the first listing needs it. */
  folders(): Folders
}

/** Most sites have no rules, and share this. */
const EMPTY = new PatternIndex<never>()

function indexOf<T>(values: readonly T[], patternOf: (value: T) => Pattern): PatternIndex<T> {
  if (values.length === 0) return EMPTY
  const index = new PatternIndex<T>()
  for (const value of values) index.add(patternOf(value), value)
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
      return [{ ...place, changes: [], logins: sealLogins(value.split(/\s+/).filter(isLogin)) }]
    return objectionTo(name, value) ? [] : [{ ...place, changes: [[name, value]] }]
  })
}

export function compileSite(manifest: Manifest): Site {
  const { files, rules, settings } = upgradeManifest(manifest)
  const layout = new Layout(files, settings)
  const settingsBlocks = blocksOf(settings)
  const guards = [...rules.headers, ...settingsBlocks].filter((block) => block.logins !== undefined)
  const ofRule = (rule: RedirectRule): Pattern => parsePattern(rule.from)
  const ofBlock = (block: HeaderBlock): Pattern => (block.line === 0 ? parseGlob : parsePattern)(block.path)
  let folders: Folders | undefined
  return {
    files,
    settings,
    layout,
    redirects: indexOf(rules.redirects, ofRule),
    roleRules: indexOf(roleRulesOf(rules.redirects), ofRule),
    headers: indexOf(rules.headers, ofBlock),
    settingsHeaders: indexOf(settingsBlocks, ofBlock),
    passwords: indexOf(guards, ofBlock),
    folders: () => (folders ??= indexFolders(files, layout)),
  }
}
