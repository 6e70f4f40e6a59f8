import type { FileEntry } from './files.ts'
import type { Site } from './site.ts'

export interface Visit {
  readonly method: string
  /** Path and query as sent, raw bytes as Latin-1, with `prefix` cut off. It starts with a slash. */
  readonly target: string
  /** In lower case and ASCII, without port or final dot. */
  readonly host: string
  readonly scheme: 'http' | 'https'
  /** The site's URL-encoded prefix under path hosting, as in `/alice.example/blog`. Otherwise empty. */
  readonly prefix: string
  readonly roles: readonly string[]
  header(lowerCaseName: string): string | undefined
}

/** Other deploys of the same site that can affect a decision. */
export interface OtherDeploys {
  /** Given when a kept deploy is visited at its own URL: the live deploy's guards must pass too. */
  readonly live?: Site | undefined
  /** Recently replaced deploys, newest first. They supply the build-hashed files that this one lacks. */
  readonly previous?: readonly Site[] | undefined
}

/** By name in lower case. Every value is safe to hand to Node. */
export type Headers = Record<string, string | string[]>

/** How a proxy rule maps paths: the prefix `upstream` on the other server is the prefix `path` on this site. */
export interface Mount {
  readonly path: string
  readonly upstream: string
}

export type Decision = {
  /** A fresh object. For a proxy it holds only what must be added to the upstream's answer. */
  headers: Headers
  /** Every GET and HEAD of this host and path gets this decision, whatever its query, scheme, headers and roles. */
  stable: boolean
  /** The path names an asset that this deploy lacks, and the answer is a fallback. */
  missedAsset?: true
  /** Set if a password was checked. The answer then tells a visitor whether their guess was right. */
  login?: 'right' | 'wrong'
} & (
  | { kind: 'file'; status: number; path: string; entry: FileEntry }
  | { kind: 'redirect'; status: number }
  | { kind: 'page'; status: number; html: string }
  | { kind: 'proxy'; url: string; mount: Mount | undefined; dropAuthorization: boolean }
)
