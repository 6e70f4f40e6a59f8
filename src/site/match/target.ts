import {
  ESCAPED_SLASH,
  encodePath,
  escapeWrittenPath,
  escapeWrittenQuery,
  type RequestPath,
  spell,
  splitOnce,
} from '../path.ts'
import type { Captures } from './pattern.ts'

/** The `to` of a rule, in pieces. */
export interface Target {
  /** Scheme and authority; empty for a path on the site. */
  readonly origin: string
  readonly path: string
  readonly query: string | undefined
  readonly fragment: string | undefined
}

/** What a visitor typed for a name: decoded, and as it may stand in a path. */
interface Value {
  readonly text: string
  readonly inPath: string
}

export type Bindings = ReadonlyMap<string, Value>

const NAME = /:([a-z_]\w*(?:-\w+){0,8})/gi
const MAX_TARGET_LENGTH = 32_768

export function parseTarget(to: string): Target {
  const [beforeFragment, fragment] = splitOnce(to, '#')
  const [beforeQuery, query] = splitOnce(beforeFragment, '?')
  const written = /^https?:\/\/[^/]*/i.exec(beforeQuery)?.[0] ?? ''
  // In `https://example.com:splat` the name begins the path. Left in the host, it would let a visitor choose the domain.
  const origin = written.replace(/(?<=[a-z\d\]]):[a-z_][\w:-]*$/i, '')
  return { origin, path: (origin === written ? '' : '/') + beforeQuery.slice(origin.length), query, fragment }
}

export function hasNames(text: string): boolean {
  return text.search(NAME) >= 0
}

/** Whether the origin makes a URL once its names are filled in. */
export function isValidOrigin(origin: string): boolean {
  return URL.canParse(origin.replace(NAME, 'name'))
}

export function bind(
  address: RequestPath,
  captures: Captures,
  fromQuery: Iterable<[string, string]> = [],
  isForProxy = false,
): Bindings {
  const bindings = new Map<string, Value>()
  for (const [name, text] of fromQuery) {
    bindings.set(name, { text, inPath: text.split('\0').map(encodePath).join('%00').replaceAll('/', '%2F') })
  }
  for (const [name, [start, end]] of captures) {
    const text = address.path.slice(start, end).replaceAll(ESCAPED_SLASH, '/')
    bindings.set(name, { text, inPath: spell(address, start, end, isForProxy) })
  }
  return bindings
}

/** Replaces whole names only. In `:year-x` the name is `year-x` if that is bound, else `year`. Null if too long. */
function fill(template: string, bindings: Bindings, write: (value: Value) => string): string | null {
  let room = MAX_TARGET_LENGTH
  const filled = template.replace(NAME, (whole, words: string, at: number) => {
    for (let end = words.length; end > 0 && room >= 0; end = words.lastIndexOf('-', end - 1)) {
      const value = bindings.get(words.slice(0, end))
      if (!value) continue
      // `/blog* /news/:splat` would otherwise send /blog/a to /news//a.
      const written = template[at - 1] === '/' ? write(value).replace(/^\//, '') : write(value)
      room -= written.length
      return written + words.slice(end)
    }
    return whole
  })
  return room < 0 ? null : filled
}

function fillOrigin(origin: string, bindings: Bindings): string | null {
  if (origin === '') return ''
  // A dot is harmless only before a domain that the owner wrote, or where they left the whole host open.
  const allowed = /\.[a-z\d-]+(?::\d+)?$|\/\/:\w+$/i.test(origin) ? /^[a-z\d-]+(?:\.[a-z\d-]+)*$/i : /^[a-z\d-]+$/i
  const filled = fill(origin, bindings, ({ text }) => (allowed.test(text) ? text : '<'))
  return filled !== null && URL.canParse(filled) ? new URL(filled).origin : null
}

function inQuery({ text }: Value): string {
  return encodePath(text).replace(/[&+=;]/g, encodeURIComponent)
}

/** Other servers may take `%2F` and `%5C` for separators, and `..;` for `..`. */
function countClimbs(path: string, isForProxy: boolean): number {
  const segments = path.split(isForProxy ? /\/|%2f|%5c/i : '/')
  const climb = isForProxy ? /^(?:\.|%2e){2}(?:$|;|%3b|%00)/i : /^(?:\.|%2e){2}$/i
  return segments.filter((segment) => climb.test(segment)).length
}

/** The target in ASCII with its names filled in. Null if what the visitor typed would lead out of it. */
export function fillTarget(target: Target, bindings: Bindings, isForProxy: boolean): Target | null {
  const template = escapeWrittenPath(target.path)
  const origin = fillOrigin(target.origin, bindings)
  const path = fill(template, bindings, ({ inPath }) => inPath)
  const query = target.query && fill(escapeWrittenQuery(target.query), bindings, inQuery)
  const fragment = target.fragment && fill(escapeWrittenQuery(target.fragment), bindings, ({ inPath }) => inPath)
  if (origin === null || path === null || query === null || fragment === null) return null
  if (countClimbs(path, isForProxy) > countClimbs(template, isForProxy)) return null
  return { origin, path: origin === '' ? confine(path) : path || '/', query, fragment }
}

/** A browser would read `//name` as another host, and `/..` as the way out of a path prefix. */
function confine(path: string): string {
  const resolved = /\/(?:\.|%2e)/i.test(path) ? new URL(`http://site${path}`).pathname : path
  return resolved.replace(/^\/+/, '/')
}

/** The request's query is carried over unless the target has its own. */
export function formatTarget(target: Target, prefix: string, requestQuery: string): string {
  const query = target.query ?? requestQuery
  const fragment = target.fragment === undefined ? '' : `#${target.fragment}`
  return `${target.origin || prefix}${target.path}${query && `?${query}`}${fragment}`
}
