import { isForFrontProxy, isOriginWide } from '../header-policy.ts'
import type { Decision, Headers } from '../visit.ts'
import { makePrivate } from './headers.ts'

type Proxied = Pick<Extract<Decision, { kind: 'proxy' }>, 'url' | 'mount' | 'headers'>

/** The path on the site that leads to an upstream's `location`, if the rule covers it. */
function underRule(location: string, { url, mount }: Proxied): string | undefined {
  // A relative one resolves under the rule as it is.
  if (!mount || !/^(?:https?:|\/)/i.test(location) || !URL.canParse(location, url)) return undefined
  const [called, named] = [new URL(url), new URL(location, url)]
  if (named.host !== called.host || !named.pathname.startsWith(mount.upstream)) return undefined
  // An upstream that asks for HTTPS would be called over HTTP again, without end.
  if (named.protocol !== called.protocol && named.pathname === called.pathname) return undefined
  return (mount.path + named.pathname.slice(mount.upstream.length)).replace(/^\/+/, '/') + named.search + named.hash
}

/** An upstream's headers as a visitor may get them. */
export function proxiedHeaders(upstream: Headers, decision: Proxied, prefix: string): Headers {
  const isBarred = (name: string): boolean => isForFrontProxy(name) || (prefix !== '' && isOriginWide(name))
  const table = new Map(Object.entries(upstream).filter(([name]) => !isBarred(name)))
  for (const [name, value] of Object.entries(decision.headers)) {
    if (name === 'cache-control') makePrivate(table)
    else table.set(name, name === 'vary' ? [table.get(name) ?? [], value].flat().join(', ') : value)
  }
  const location = table.get('location')
  if (typeof location === 'string') {
    const mapped = underRule(location, decision) ?? location
    table.set('location', /^\/(?![/\\])/.test(mapped) ? prefix + mapped : mapped)
  }

  // Last, as Node would otherwise re-encode a Content-Disposition that follows it, and then refuse its own result.
  const length = table.get('content-length')
  if (length !== undefined && table.delete('content-length')) table.set('content-length', length)
  return Object.fromEntries(table)
}
