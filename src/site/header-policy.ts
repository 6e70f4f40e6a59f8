/** Framing, validators and hop-by-hop headers: a wrong one would corrupt the answer or the connection. */
const RESERVED = new Set([
  'accept-ranges',
  'age',
  'allow',
  'alt-svc',
  'connection',
  'content-length',
  'content-range',
  'date',
  'etag',
  'http2-settings',
  'keep-alive',
  'location',
  'server',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
  'x-cache-tier',
])

const ORIGIN_WIDE = new Set([
  'accept-ch',
  'accept-ch-lifetime',
  'clear-site-data',
  'critical-ch',
  'expect-ct',
  'nel',
  'origin-agent-cluster',
  'public-key-pins',
  'report-to',
  'reporting-endpoints',
  'service-worker-allowed',
  'set-cookie',
  'set-cookie2',
  'set-login',
  'strict-transport-security',
])

export function isHeaderName(name: string): boolean {
  return /^[\w!#$%&'*+.^`|~-]+$/.test(name)
}

export function isHeaderValue(value: string): boolean {
  return /^(?:\t|[^\p{Cc}\p{Cs}])*$/u.test(value)
}

/** Whether a reverse proxy in front would act on the header itself. */
export function isForFrontProxy(name: string): boolean {
  return /^(?:proxy-|x-accel-|x-sendfile$)/.test(name)
}

/** Why a site may not set this header, if it may not. `name` is in lower case. */
export function whyForbidden(name: string, value: string): string | undefined {
  if (name === 'content-encoding')
    return 'Content-Encoding can only be gzip or br, for files that are compressed already'
  if (RESERVED.has(name) || isForFrontProxy(name)) return `Only the server can set ${name}`
  if (name.startsWith('set-cookie') && /;\s*domain\s*=/i.test(value)) {
    return "Set-Cookie can't name a Domain, as other sites may share it"
  }
  return undefined
}

/** Whether the header, in lower case, would reach other sites that share the origin under path hosting. */
export function isOriginWide(name: string): boolean {
  return ORIGIN_WIDE.has(name) || name.startsWith('access-control-')
}

/** Whether the header, in lower case, tells some cache how long to keep the answer. */
export function isAboutCaching(name: string): boolean {
  return name.endsWith('cache-control') || name === 'surrogate-control' || name === 'expires'
}
