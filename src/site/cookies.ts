import { splitOnce } from './path.ts'

/** The cookies of a `Cookie` header. Of two with one name the first counts: browsers put the most specific first. */
export function readCookies(header: string | undefined): ReadonlyMap<string, string> {
  const cookies = new Map<string, string>()
  for (const pair of header?.split(';').reverse() ?? []) {
    const [name, value] = splitOnce(pair, '=')
    if (value !== undefined) cookies.set(name.trim(), value.trim().replace(/^"(.*)"$/, '$1'))
  }
  return cookies
}
