import type { Encoding } from '../../site/files.ts'

const MAX_CACHED = 200
/** Worth caching, since browsers send only a handful of distinct values. */
const parsed = new Map<string, readonly Encoding[]>()

function parse(header: string): Encoding[] {
  const weights = new Map<string, number>()
  for (const item of header.toLowerCase().split(',')) {
    const [name = '', ...parameters] = item.split(';').map((part) => part.replace(/\s/g, ''))
    const q = parameters.find((parameter) => parameter.startsWith('q='))
    weights.set(name === 'x-gzip' ? 'gzip' : name, q === undefined ? 1 : Number(q.slice(2)) || 0)
  }
  const weightOf = (name: string): number => weights.get(name) ?? weights.get('*') ?? 0
  return (['br', 'gzip'] as const)
    .filter((name) => weightOf(name) > 0 && weightOf(name) >= weightOf('identity'))
    .sort((a, b) => weightOf(b) - weightOf(a))
}

/** The encodings that `Accept-Encoding` ranks at least as high as `identity`, the best first. */
export function acceptedEncodings(header: string): readonly Encoding[] {
  const known = parsed.get(header)
  if (known) return known
  if (parsed.size >= MAX_CACHED) parsed.clear()
  const encodings = parse(header)
  parsed.set(header, encodings)
  return encodings
}
