import type { IncomingHttpHeaders } from 'node:http'

/** The three spellings of RFC 9110. `Date.parse` alone would take almost anything. */
const HTTP_DATE =
  /^[a-z]+, \d\d[ -][a-z]{3}[ -]\d\d(?:\d\d)? \d\d:\d\d:\d\d GMT$|^[a-z]{3} [a-z]{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$/i

/** NaN for an invalid date, so that every comparison is false and the condition is ignored. */
function timeOf(header: string | undefined): number {
  if (header === undefined || !HTTP_DATE.test(header)) return Number.NaN
  return Date.parse(header.endsWith('GMT') ? header : `${header} GMT`)
}

/** 304 or 412 if the conditional headers of a GET or HEAD call for it. `modifiedAt` is NaN if unknown. */
export function failedPrecondition(
  headers: IncomingHttpHeaders,
  etag: string,
  modifiedAt: number,
): 304 | 412 | undefined {
  const wanted = headers['if-match']
  if (wanted === undefined) {
    if (modifiedAt > timeOf(headers['if-unmodified-since'])) return 412
  } else if (wanted !== '*' && !wanted.split(',').some((each) => each.trim() === etag)) return 412

  const known = headers['if-none-match']
  if (known === undefined) return modifiedAt <= timeOf(headers['if-modified-since']) ? 304 : undefined
  return known.includes(etag) || known === '*' ? 304 : undefined
}

/** Whether `If-Range` lets a range be served. If not, the client holds parts of another file, and gets the whole. */
export function isSameFile(headers: IncomingHttpHeaders, etag: string, modifiedAt: number): boolean {
  const held = headers['if-range']?.toString()
  return held === undefined || held === etag || timeOf(held) === modifiedAt
}
