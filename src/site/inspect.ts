import { inTurns } from '../async/turns.ts'
import { formatBytes } from './bytes.ts'
import type { Warning } from './files.ts'
import { objectionTo } from './header-policy.ts'
import { fileNamed, Layout } from './layout.ts'
import type { Limits } from './limits.ts'
import { HEADERS_FILE, type HeaderBlock, REDIRECTS_FILE, type RedirectRule, type Rules } from './manifest.ts'
import { Refusal } from './refusal.ts'
import { HeadersParser } from './rules/headers.ts'
import { type Line, type Report, readLines } from './rules/lines.ts'
import { parseRedirect } from './rules/redirects.ts'
import { Reachability } from './rules/unreachable.ts'
import type { Settings } from './settings.ts'

/** An error is a line that was dropped. */
export type Finding = Warning & { readonly severity: 'error' | 'warning' }

export interface SiteSource {
  readonly paths: ReadonlySet<string>
  /** Called only for the rule files and `netlify.toml`. */
  read(path: string): Promise<Uint8Array>
  sizeOf(path: string): number
  readonly settings: Settings
  readonly limits: Limits
}

/** For each file and severity. */
const MOST_FINDINGS = 500
const NETLIFY_TOML = 'netlify.toml'
const NEAR_MISS = /^(?:_(redirect|header)s?(?:\.(?:txt|conf|cfg|rtf))?|\.?(redirect|header)s)\s*$/i

/**
 * Parses a deploy's rule files and finds what its owner should know. Bad lines are findings; only a rule file past
 * a limit throws, with `PayloadTooLarge`. Other work on the event loop goes on meanwhile.
 */
export async function inspectSite(source: SiteSource): Promise<{ rules: Rules; findings: Finding[] }> {
  const findings: Finding[] = []
  const checking = async <T>(file: string, check: (source: SiteSource, report: Report) => T): Promise<Awaited<T>> => {
    const { report, finish } = collect(file)
    const result = await check(source, report)
    findings.push(...finish())
    return result
  }
  const redirects = await checking(REDIRECTS_FILE, readRedirects)
  const headers = await checking(HEADERS_FILE, readHeaders)
  await checking(NETLIFY_TOML, checkNetlifyToml)
  await checking('settings', checkSettings)
  return { rules: { version: 1, redirects, headers }, findings: [...findings, ...nearMisses(source.paths)] }
}

function collect(file: string): { report: Report; finish(): Finding[] } {
  const findings: Finding[] = []
  const counts = { error: 0, warning: 0 }
  const overflow = (severity: Finding['severity']): Finding[] => {
    const more = counts[severity] - MOST_FINDINGS
    return more > 0 ? [{ file, line: 0, severity, message: `${more} more ${severity}s are not listed` }] : []
  }
  return {
    report(severity, line, message): void {
      if (++counts[severity] <= MOST_FINDINGS) findings.push({ file, line, severity, message })
    },
    finish: () => [...findings.sort((a, b) => a.line - b.line), ...overflow('error'), ...overflow('warning')],
  }
}

async function eachLine(source: SiteSource, file: string, handle: (line: Line) => void): Promise<void> {
  if (!source.paths.has(file)) return
  const most = source.limits.ruleFileBytes
  if (source.sizeOf(file) > most) {
    throw new Refusal('PayloadTooLarge', `${file} is larger than the limit of ${formatBytes(most)} for a rule file`)
  }
  await inTurns(readLines(await source.read(file)), (line) => {
    if (line.text !== '') handle(line)
  })
}

function checkCount({ limits }: SiteSource, file: string, count: number): void {
  if (count <= limits.rules) return
  throw new Refusal('PayloadTooLarge', `${file} has more than the limit of ${limits.rules.toLocaleString('en')} rules`)
}

async function readRedirects(source: SiteSource, report: Report): Promise<RedirectRule[]> {
  const rules: RedirectRule[] = []
  await eachLine(source, REDIRECTS_FILE, (line) => {
    const rule = parseRedirect(line, report)
    if (rule) checkCount(source, REDIRECTS_FILE, rules.push(rule))
  })
  const reachability = new Reachability(new Layout(source.paths, source.settings), rules)
  await inTurns(rules, (rule) => {
    const cause = reachability.check(rule)
    if (cause) report('warning', rule.line, cause)
  })
  return rules
}

async function readHeaders(source: SiteSource, report: Report): Promise<HeaderBlock[]> {
  const parser = new HeadersParser(report)
  await eachLine(source, HEADERS_FILE, (line) => {
    parser.read(line)
    checkCount(source, HEADERS_FILE, parser.count)
  })
  return parser.finish()
}

async function checkNetlifyToml(source: SiteSource, report: Report): Promise<void> {
  if (!source.paths.has(NETLIFY_TOML) || source.sizeOf(NETLIFY_TOML) > source.limits.ruleFileBytes) return
  const seen = new Set<string>()
  await eachLine(source, NETLIFY_TOML, ({ number, text }) => {
    const [, table, array] =
      /^\[\[\s*(?:[\w.-]+\.)?(redirects|headers)\s*\]\]|^(redirects|headers)\s*=\s*\[/.exec(text) ?? []
    const kind = table ?? array
    if (!kind || seen.has(kind)) return
    seen.add(kind)
    report('warning', number, `${NETLIFY_TOML} is not read: move its ${kind} to _${kind}`)
  })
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
    const objection = objectionTo(name.toLowerCase(), value)
    if (objection) report('warning', 0, objection)
    if (/^basic-auth$/i.test(name)) report('warning', 0, 'Settings are stored as written: move Basic-Auth to _headers')
  }
}

function nearMisses(paths: ReadonlySet<string>): Finding[] {
  const findings: Finding[] = []
  for (const file of paths) {
    const nested = /\/_(redirect|header)s$/.exec(file)
    const [, underscored, bare] = nested ?? NEAR_MISS.exec(file) ?? []
    const meant = `_${(underscored ?? bare)?.toLowerCase()}s`
    if ((underscored ?? bare) === undefined || file === meant) continue
    const message = `This file is served like any other. Rules are read only from ${meant}, at the top of the site`
    if (findings.push({ file, line: 0, severity: 'warning', message }) === 20) break
  }
  return findings
}
