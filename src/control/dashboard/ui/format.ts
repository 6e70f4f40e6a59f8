const UNITS = [
  ['year', 365 * 86_400],
  ['month', 30 * 86_400],
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
] as const

const relative = new Intl.RelativeTimeFormat('en')

export const formatNumber = (count: number): string => count.toLocaleString('en')

export const plural = (count: number, noun: string): string => `${formatNumber(count)} ${noun}${count === 1 ? '' : 's'}`

export function formatShare(part: number, whole: number): string {
  if (whole === 0) return '–'
  const percent = Number(((100 * part) / whole).toFixed(1))
  return percent === 0 && part > 0 ? '<0.1%' : `${percent}%`
}

export const formatSeconds = (seconds: number): string =>
  seconds < 1 ? `${Math.round(seconds * 1000)} ms` : `${formatNumber(Number(seconds.toFixed(1)))} s`

export const formatInstant = (at: Date): string => `${at.toISOString().slice(0, 19).replace('T', ' ')} UTC`

export function formatRelative(at: Date): string {
  const seconds = (at.getTime() - Date.now()) / 1000
  const [unit, length] = UNITS.find(([, length]) => Math.abs(seconds) >= length) ?? []
  return unit && length ? relative.format(Math.trunc(seconds / length), unit) : 'just now'
}

/** A URL shortened for display: no scheme, no final slash, and a `did:plc` replaced by an ellipsis. */
export const bareUrl = (url: string): string =>
  url.replace(/^https?:\/\/|\/$/g, '').replace(/\/did:plc:[a-z\d]+\//, '/…/')

/** Escapes control and text-direction characters, which could make one name look like another. */
export const escapeControls = (text: string): string => text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, encodeURIComponent)
