import { posix } from 'node:path'
import { inTurns } from '../async/turns.ts'
import type { Encoding, Encodings } from './files.ts'
import { Layout } from './layout.ts'
import { HEADERS_FILE, type HeaderBlock, isConfigFile } from './manifest.ts'
import { Budget, OverBudget } from './match/budget.ts'
import { type Pattern, parseGlob, parsePattern } from './match/pattern.ts'
import { PatternIndex } from './match/pattern-index.ts'
import type { Findings } from './rules/findings.ts'
import { type Located, type RuleLocation, SETTINGS } from './rules/location.ts'
import type { SiteSource } from './rules/rule-file.ts'

const HEADER = 'content-encoding'
const STEPS_PER_FILE = 200_000
const UNITY_LOADER = '.loader.js'
const UNITY_FILE = /^(.*?)(?:\.framework|\.symbols|\.worker)?\.(?:js|json|wasm|data|mem)\.(br|gz)$/s

/** A `Content-Encoding` in `_headers` or the settings. */
interface Declaration {
  readonly location: RuleLocation
  readonly path: string
  readonly pattern: Pattern
  /** Undefined for `! Content-Encoding`. */
  readonly encoding: Encoding | undefined
  /** The files for which it is the last match, and so the one that counts. */
  readonly decides: string[]
  hasMatched: boolean
}

const encodingNamed = (value: unknown): Encoding | undefined =>
  (['br', 'gzip'] as const).find((encoding) => encoding === String(value).trim().toLowerCase())

/** Whether a header says that files are compressed already. It is checked at publish, and never sent as written. */
export const declaresEncoding = (name: string, value: string): boolean =>
  name.toLowerCase() === HEADER && encodingNamed(value) !== undefined

export function withoutEncodings(block: HeaderBlock): HeaderBlock {
  const changes = block.changes.filter(([name]) => name !== HEADER)
  return changes.length === block.changes.length ? block : { ...block, changes }
}

async function declarationsOf(
  blocks: readonly Located<HeaderBlock>[],
  { settings }: SiteSource,
): Promise<Declaration[]> {
  const declarations: Declaration[] = []
  const add = (location: RuleLocation, path: string, parse: (path: string) => Pattern, value: unknown): void => {
    const encoding = encodingNamed(value)
    declarations.push({ location, path, pattern: parse(path), encoding, decides: [], hasMatched: false })
  }
  await inTurns(blocks, (block) => {
    for (const [name, value] of block.changes) if (name === HEADER) add(block, block.path, parsePattern, value)
  })
  for (const { name, value, path } of settings.headers ?? []) {
    if (declaresEncoding(name, value)) add({ file: SETTINGS }, path || '*', parseGlob, value)
  }
  return declarations
}

/** The files that no browser can use unless it is told their encoding. */
async function inferEncodings(paths: ReadonlySet<string>): Promise<Map<string, Encoding>> {
  const unityFolders = new Set<string>()
  await inTurns(paths, (path) => path.endsWith(UNITY_LOADER) && unityFolders.add(posix.dirname(path)))
  const inferred = new Map<string, Encoding>()
  await inTurns(paths, (path) => {
    if (/\.svgz$/i.test(path)) inferred.set(path, 'gzip')
    const [, build, suffix] = (unityFolders.size > 0 && UNITY_FILE.exec(path)) || []
    if (!suffix || !unityFolders.has(posix.dirname(path))) return
    // Other tools put a compressed copy beside each file, and may have a script called loader too.
    const isCopy = paths.has(path.slice(0, -'.br'.length)) && !paths.has(build + UNITY_LOADER)
    if (!isCopy) inferred.set(path, suffix === 'br' ? 'br' : 'gzip')
  })
  return inferred
}

/** Notes in each declaration the files that it matches, under any of their addresses. */
async function matchFiles(declarations: Declaration[], source: SiteSource, findings: Findings): Promise<void> {
  const index = new PatternIndex<Declaration>()
  await inTurns(declarations, (each) => index.add(each.pattern, each))
  const layout = new Layout(source.paths, source.settings)
  await inTurns(source.paths, (path) => {
    if (isConfigFile(path)) return
    try {
      const matches = index.matchingAny(layout.pathsOf(path), new Budget(STEPS_PER_FILE))
      for (const match of matches) match.hasMatched = true
      matches.at(-1)?.decides.push(path)
    } catch (error) {
      if (!(error instanceof OverBudget)) throw error
      findings.reportFor(HEADERS_FILE)('warning', 0, `There are too many Content-Encoding blocks to try on ${path}`)
    }
  })
}

function problemWith({ path, encoding, decides, hasMatched }: Declaration, confirmed: Encodings): string | undefined {
  if (!encoding) return undefined
  if (!hasMatched) return `Content-Encoding describes a file, and no file matches ${path}`
  const [first, ...others] = decides.filter((file) => !confirmed.has(file))
  if (first === undefined) return undefined
  const files = others.length > 0 ? `${first} and ${others.length} more, which are` : `${first}, which is`
  return `Content-Encoding is ignored for ${files} not compressed with ${encoding}`
}

/** The files that the build compressed, and that are to be sent as they are with a `Content-Encoding`. */
export async function findPrecompressed(
  source: SiteSource,
  blocks: readonly Located<HeaderBlock>[],
  findings: Findings,
): Promise<Encodings> {
  const claims = await inferEncodings(source.paths)
  const declarations = await declarationsOf(blocks, source)
  if (declarations.length > 0) await matchFiles(declarations, source, findings)
  await inTurns(declarations, ({ encoding, decides }) => {
    for (const path of decides) {
      if (encoding) claims.set(path, encoding)
      else claims.delete(path)
    }
  })
  const confirmed = (await source.confirmEncodings?.(claims)) ?? claims
  await inTurns(declarations, (declaration) => {
    const problem = problemWith(declaration, confirmed)
    if (problem) findings.add('warning', declaration.location, problem)
  })
  return confirmed
}
