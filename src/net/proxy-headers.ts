import type { IncomingHttpHeaders } from 'node:http'

export type HeaderMap = Record<string, string | string[]>

/** What the upstream is told about the visitor's request. */
export interface Visitor {
  readonly clientIp: string
  readonly scheme: string
  readonly host: string
  /** Set when `Authorization` holds the site's own password, which is not the upstream's to see. */
  readonly dropAuthorization: boolean
}

const PSEUDONYM = 'fenlight'
const HOP_BY_HOP = /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|http2-settings)$/
/** Written anew for the upstream, which must not believe a visitor's version. Some servers read `_` as `-`. */
const REPLACED = /^(host|expect|forwarded|x[-_]forwarded[-_].*|x[-_]real[-_]ip|proxy)$/

/** How many times a request has been through a proxy rule, here or on another instance. */
export function hopsOf(headers: IncomingHttpHeaders): number {
  const count = (name: string): number => tokensOf(headers[name]).filter((hop) => hop.endsWith(PSEUDONYM)).length
  // Either may be dropped by a proxy in between.
  return Math.max(count('via'), count('cdn-loop'))
}

export function upstreamHeaders(received: IncomingHttpHeaders, visitor: Visitor): HeaderMap {
  const kept = endToEnd(received).filter(
    ([name]) => !REPLACED.test(name) && !(visitor.dropAuthorization && name === 'authorization'),
  )
  return {
    ...Object.fromEntries(kept),
    'x-forwarded-for': visitor.clientIp,
    'x-forwarded-proto': visitor.scheme,
    'x-forwarded-host': visitor.host,
    via: [received.via ?? [], `1.1 ${PSEUDONYM}`].flat().join(', '),
    'cdn-loop': [received['cdn-loop'] ?? [], PSEUDONYM].flat().join(', '),
  }
}

export function visitorHeaders(received: IncomingHttpHeaders): HeaderMap {
  // Alt-Svc tells of the upstream's own listeners, which don't serve the site.
  const headers = Object.fromEntries(endToEnd(received).filter(([name]) => name !== 'alt-svc'))
  const cookies = headers['set-cookie']
  // With a Domain, one site's upstream could set cookies for its neighbours.
  if (Array.isArray(cookies)) headers['set-cookie'] = cookies.map(withoutDomain)
  return headers
}

function withoutDomain(cookie: string): string {
  return cookie
    .split(';')
    .filter((part, index) => index === 0 || !/^domain\s*(=|$)/i.test(part.trim()))
    .join(';')
}

function endToEnd(headers: IncomingHttpHeaders): [string, string | string[]][] {
  const named = new Set(tokensOf(headers.connection))
  return Object.entries(headers).flatMap(([name, value]) =>
    value === undefined || HOP_BY_HOP.test(name) || named.has(name) ? [] : [[name, value]],
  )
}

function tokensOf(value: string | string[] = ''): string[] {
  return String(value)
    .split(',')
    .map((token) => token.trim().toLowerCase())
}
