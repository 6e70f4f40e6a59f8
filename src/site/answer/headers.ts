import { isAboutCaching, isOriginWide } from '../header-policy.ts'
import { describeLocation } from '../rules/location.ts'
import type { HeaderRule } from '../site.ts'
import type { Headers } from '../visit.ts'
import type { Outcome, RequestContext } from './context.ts'

type Table = Map<string, string | string[]>

const REVALIDATE = 'public, max-age=0, must-revalidate'
const IMMUTABLE = 'public, max-age=31536000, immutable'
const METHODS = 'GET, HEAD, OPTIONS'
const EXPOSED = 'Accept-Ranges, Content-Encoding, Content-Range, ETag'
const HTML = 'text/html; charset=utf-8'
/** For the headers of all matching blocks together. No client reads more. */
const MAX_HEADER_BYTES = 65_536
const STEPS_PER_HEADER = 100

/** For a request that could not be read, and that no block can therefore match. */
export function bareHeaders(): Headers {
  return { 'content-type': HTML, 'cache-control': REVALIDATE, 'x-content-type-options': 'nosniff' }
}

/** The defaults, then the site's own headers, then what the site can't overrule. */
export function headersFor(context: RequestContext, outcome: Outcome): Headers {
  const table: Table = outcome.kind === 'proxy' ? new Map() : defaultsFor(context, outcome)
  if (outcome.kind !== 'proxy' && outcome.kind !== 'challenge') applySiteHeaders(context, outcome, table)

  if (outcome.kind === 'redirect') table.set('location', outcome.location)
  if (outcome.kind === 'page' || outcome.kind === 'challenge') table.set('content-type', HTML)
  if (outcome.kind === 'challenge') {
    const realm = (context.host + context.prefix).replace(/[^!#-[\]-~]/g, '')
    table.set('www-authenticate', `Basic realm="${realm}", charset="UTF-8"`)
  }
  if (outcome.kind === 'preflight' || ('status' in outcome && outcome.status === 405)) table.set('allow', METHODS)
  if (context.vary.size > 0) table.set('vary', [table.get('vary') ?? [], ...context.vary].flat().join(', '))
  if (context.isPrivate) makePrivate(table)
  return Object.fromEntries(table)
}

function defaultsFor(context: RequestContext, outcome: Outcome): Table {
  const table: Table = new Map()
  const isImmutable = outcome.kind === 'file' && outcome.isImmutable
  if (outcome.kind === 'file') table.set('content-type', outcome.entry.type)
  table.set('cache-control', isImmutable ? IMMUTABLE : REVALIDATE)
  table.set('x-content-type-options', 'nosniff')
  if (context.isPrivate) return table
  table.set('access-control-allow-origin', '*')
  if (outcome.kind === 'file') table.set('access-control-expose-headers', EXPOSED)
  if (outcome.kind === 'preflight') {
    table.set('access-control-allow-methods', METHODS)
    table.set('access-control-allow-headers', '*')
    table.set('access-control-max-age', '86400')
  }
  return table
}

/** Settings headers match the file served too, since `*.html` is how wisp.place's settings name pages. */
function blocksFor(context: RequestContext, paths: readonly string[], file: string | undefined): HeaderRule[] {
  const { site, budget } = context
  return [
    ...site.headers.matchingAny(paths, budget).filter(({ host }) => host === undefined || host === context.host),
    ...site.settingsHeaders.matchingAny(file === undefined ? paths : [...paths, `/${file}`], budget),
  ]
}

function applySiteHeaders(context: RequestContext, outcome: Outcome, table: Table): void {
  const { site, address } = context
  if (site.headers.isEmpty && site.settingsHeaders.isEmpty) return
  const file = outcome.kind === 'file' ? outcome.path : undefined
  const blocks = blocksFor(context, [address.path], file)
  for (const block of blocks) context.trace?.(`The headers for ${block.path} in ${describeLocation(block)} apply.`)

  if (outcome.kind === 'preflight' && context.isPrivate) {
    // Whoever asks has not been let in, so they learn the CORS policy and nothing else.
    apply(context, table, blocks, (name) => name.startsWith('access-control-'))
  } else if ('status' in outcome && outcome.status >= 400) {
    apply(context, table, blocks, (name) => !isAboutCaching(name))
  } else if (outcome.kind === 'file' && outcome.isRewrite) {
    // The lifetime meant for /assets/* would otherwise pin the fallback page in browsers under an asset's name.
    apply(context, table, blocks, (name) => !isAboutCaching(name))
    apply(context, table, blocksFor(context, site.layout.pathsOf(outcome.path), file), isAboutCaching)
  } else apply(context, table, blocks, () => true)
}

function apply(
  context: RequestContext,
  table: Table,
  blocks: readonly HeaderRule[],
  takes: (name: string) => boolean,
): void {
  for (const { changes } of blocks) context.budget.spend(STEPS_PER_HEADER * changes.length)
  const isShared = context.prefix !== ''
  let room = MAX_HEADER_BYTES
  for (const [name, value] of new Map(blocks.flatMap((block) => block.changes))) {
    if (!takes(name) || (isShared && value !== null && isOriginWide(name))) continue
    room -= name.length + String(value).length
    if (room < 0) return
    if (value === null) table.delete(name)
    else table.set(name, typeof value === 'string' ? asBytes(value) : value.map(asBytes))
  }
}

/** Node writes a header's characters as single bytes, and refuses wider ones. */
function asBytes(value: string): string {
  return /[^\t -~]/.test(value) ? Buffer.from(value).toString('latin1') : value
}

export function makePrivate(table: Table): void {
  const kept = String(table.get('cache-control') ?? '')
    .split(',')
    .map((directive) => directive.trim())
    .filter((directive) => directive !== '' && !/^(?:public|private|s-maxage)/i.test(directive))
  // A CDN heeds the headers that are addressed to it before Cache-Control.
  for (const name of table.keys()) if (isAboutCaching(name)) table.delete(name)
  table.set('cache-control', ['private', ...kept].join(', '))
}
