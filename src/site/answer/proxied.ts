import { isForFrontProxy, isOriginWide } from '../header-policy.ts'
import type { Headers } from '../visit.ts'
import { makePrivate } from './headers.ts'

/** An upstream's headers as a visitor may get them. `added` are those of the decision to proxy. */
export function proxiedHeaders(upstream: Headers, added: Headers, prefix: string): Headers {
  const isBarred = (name: string): boolean => isForFrontProxy(name) || (prefix !== '' && isOriginWide(name))
  const table = new Map(Object.entries(upstream).filter(([name]) => !isBarred(name)))
  for (const [name, value] of Object.entries(added)) {
    if (name === 'cache-control') makePrivate(table)
    else table.set(name, name === 'vary' ? [table.get(name) ?? [], value].flat().join(', ') : value)
  }
  const location = table.get('location')
  if (typeof location === 'string' && /^\/(?![/\\])/.test(location)) table.set('location', prefix + location)

  // Last, as Node would otherwise re-encode a Content-Disposition that follows it, and then refuse its own result.
  const length = table.get('content-length')
  if (length !== undefined && table.delete('content-length')) table.set('content-length', length)
  return Object.fromEntries(table)
}
