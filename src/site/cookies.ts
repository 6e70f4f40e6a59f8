import { type Cookies, parseCookie } from 'cookie'

/** Values are not percent-decoded, as the library would do by default. */
const decode = (value: string): string => value.trim().replace(/^"(.*)"$/, '$1')

/** The cookies of a `Cookie` header. Of two with one name the first counts: browsers put the most specific first. */
export const readCookies = (header = ''): Cookies => parseCookie(header, { decode })
