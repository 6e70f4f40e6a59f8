import { unescape as decodeLeniently } from 'node:querystring'
import type { Conditions, RedirectRule } from '../manifest.ts'
import { isValidOrigin, parseTarget } from '../match/target.ts'
import { splitOnce } from '../path.ts'
import { attempt, BadLine, checkCharacters, type Line, type Report, wordsOf } from './lines.ts'
import { isPathOrUrl, parseSource } from './source.ts'

const MAX_LINE_LENGTH = 8192
const MAX_QUERY_TESTS = 16
const STATUSES = /^(?:200|30[12378]|4\d\d)$/
const CONDITIONS = ['country', 'language', 'cookie', 'role'] as const

export const looksLikeStatus = (word: string): boolean => /^\d+!?$/.test(word)

/** Reads `from [key=value …] to [status[!]] [Condition=a,b …]`. A bad line is reported and dropped. */
export function parseRedirect(line: Line, report: Report): RedirectRule | undefined {
  return attempt(line, report, (): RedirectRule => {
    if (line.text.length > MAX_LINE_LENGTH) throw new BadLine(`The line is longer than ${MAX_LINE_LENGTH} characters`)
    const [source = '', ...words] = wordsOf(line.text)
    checkCharacters(source + words.join(''))
    const { url, path } = parseSource(source)
    if (/^\/\.netlify(?:\/|$)/.test(path)) throw new BadLine('Paths under /.netlify are reserved')

    const end = words.findIndex((word) => isPathOrUrl(word) || looksLikeStatus(word))
    if (end < 0) throw new BadLine('The rule has no target that starts with /, http:// or https://')
    const query = parseQueryTests(words.splice(0, end))
    const to = isPathOrUrl(words[0] ?? '') ? words.shift() : undefined
    const written = words[0]?.includes('=') ? undefined : words.shift()
    const status = parseStatus(written ?? '301')
    checkTarget(to, status)
    if (to?.startsWith('//'))
      report('warning', line.number, 'The target is a path here. For another host write https://')
    const when = parseConditions(words, (message) => report('warning', line.number, message))
    return {
      line: line.number,
      ...(url && { origin: `${url.protocol}//${url.hostname}` }),
      from: path,
      ...(query.length > 0 && { query }),
      ...(to && { to }),
      status,
      ...(written?.endsWith('!') && { force: true }),
      ...(when && { when }),
    }
  })
}

function parseQueryTests(words: readonly string[]): [string, string][] {
  if (words.length > MAX_QUERY_TESTS) throw new BadLine(`The rule has more than ${MAX_QUERY_TESTS} query tests`)
  const decode = (text: string): string => decodeLeniently(text.replaceAll('+', ' '))
  return words.map((word) => {
    const [name, value] = splitOnce(word, '=')
    if (name === '' || value === undefined || word.includes('%00')) {
      throw new BadLine(
        'After the path comes a query test (key=value) or a target that starts with /, http:// or https://. Write a space in a path as %20',
      )
    }
    return [decode(name), decode(value)]
  })
}

function parseStatus(word: string): number {
  const digits = word.replace(/!$/, '')
  if (STATUSES.test(digits)) return Number(digits)
  const cause = /^\d{1,9}$/.test(digits)
    ? `Status ${digits} is not supported`
    : 'The word after the target is no status'
  throw new BadLine(`${cause}: use 200, 301, 302, 303, 307, 308 or a 4xx, with ! to force it`)
}

function checkTarget(to: string | undefined, status: number): void {
  if (to === undefined) {
    if (status !== 200) throw new BadLine('The rule has no target, which only status 200 can do without')
    return
  }
  if (/^https?:\/\/[^/?#]{300}/i.test(to)) throw new BadLine("The target's host is too long")
  const { origin } = parseTarget(to)
  if (origin === '') return
  if (origin.includes('@')) throw new BadLine("The target can't hold a user name or a password")
  if (origin.includes('\\') || !isValidOrigin(origin)) throw new BadLine('The target is not a valid URL')
  if (status >= 400) throw new BadLine(`Status ${status} serves a file of this site, so its target must be a path`)
}

function parseConditions(words: readonly string[], warn: (message: string) => void): Conditions | undefined {
  const when: Partial<Record<keyof Conditions, string[]>> = {}
  for (const word of words) {
    const [written, list] = splitOnce(word, '=')
    if (list !== undefined && /^sign(?:ed)?$/i.test(written)) {
      warn('Sign is ignored: proxied requests are not signed')
      continue
    }
    const name = CONDITIONS.find((each) => each === written.toLowerCase())
    if (!name || list === undefined) {
      throw new BadLine('After the status come only Country=, Language=, Cookie= and Role=, with no space in a list')
    }
    const values = (name === 'country' || name === 'language' ? list.toLowerCase() : list).split(',').filter(Boolean)
    if (values.length === 0) throw new BadLine(`${written} needs a value`)
    if (name === 'role' && /^=|["'\u2018-\u201f[\]]/.test(list))
      throw new BadLine('Roles follow one =, with no quotes or brackets')
    when[name] = [...(when[name] ?? []), ...values]
  }
  return Object.keys(when).length > 0 ? when : undefined
}
