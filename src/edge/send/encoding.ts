import type { Encoding } from '../../site/files.ts'

const MAX_REMEMBERED = 200
/** Browsers send a handful of distinct values between them. */
const remembered = new Map<string, readonly Encoding[]>()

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

/** The encodings that an `Accept-Encoding` header likes at least as well as none, the best first. */
export function acceptedEncodings(header: string): readonly Encoding[] {
  const known = remembered.get(header)
  if (known) return known
  if (remembered.size >= MAX_REMEMBERED) remembered.clear()
  const encodings = parse(header)
  remembered.set(header, encodings)
  return encodings
}
