import type { Files } from './files.ts'
import type { Settings } from './settings.ts'

export const REDIRECTS_FILE = '_redirects'
export const HEADERS_FILE = '_headers'
export const NETLIFY_TOML = 'netlify.toml'

/** These files configure a site, and may hold passwords. They are never served or listed. */
export const isConfigFile = (path: string): boolean =>
  path === REDIRECTS_FILE || path === HEADERS_FILE || path === NETLIFY_TOML

/** Within a list any one value suffices. Countries and languages are in lower case. */
export interface Conditions {
  readonly country?: readonly string[]
  readonly language?: readonly string[]
  readonly cookie?: readonly string[]
  readonly role?: readonly string[]
}

/** A line of `_redirects`. */
export interface RedirectRule {
  /** Absent means `_redirects`. */
  readonly file?: string
  readonly line: number
  /** Scheme and host of a domain-level rule, as in `https://example.com`. */
  readonly origin?: string
  /** The path pattern as written. */
  readonly from: string
  /** Decoded query tests. A value that starts with a colon is a placeholder. */
  readonly query?: readonly (readonly [name: string, value: string])[]
  /** Absent when the path maps to itself. */
  readonly to?: string
  readonly status: number
  readonly force?: true
  readonly when?: Conditions
}

/** A name in lower case, and its value: null removes the header, and only `set-cookie` has a list. */
export type HeaderChange = readonly [name: string, value: string | readonly string[] | null]

/** Who may pass a `Basic-Auth` guard: the salted SHA-256 of each `user:password`. With none, nobody may. */
export interface Logins {
  readonly salt: string
  readonly digests: readonly string[]
}

/** A path line of `_headers`, with the lines under it. */
export interface HeaderBlock {
  /** Absent means `_headers`. */
  readonly file?: string
  readonly line: number
  readonly host?: string
  /** The path pattern as written. */
  readonly path: string
  readonly changes: readonly HeaderChange[]
  /** Null removes the guard of an earlier block. */
  readonly logins?: Logins | null
}

/** A deploy's rule files, parsed and checked. This JSON is a stored format, and holds no password. */
export interface Rules {
  /** Version 1 has the same shape, but may hold a misspelt guard as an ordinary header or query test. */
  readonly version: 1 | 2
  readonly redirects: readonly RedirectRule[]
  readonly headers: readonly HeaderBlock[]
}

export interface Manifest {
  /** The rule files are among these, but are never served or listed. */
  readonly files: Files
  readonly rules: Rules
  readonly settings: Settings
}
