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

export const formatShare = (part: number, whole: number): string =>
  whole === 0 ? '–' : `${Number(((100 * part) / whole).toFixed(1))}%`

export const formatSeconds = (seconds: number): string =>
  seconds < 1 ? `${Math.round(seconds * 1000)} ms` : `${formatNumber(Number(seconds.toFixed(1)))} s`

export const formatInstant = (at: Date): string => `${at.toISOString().slice(0, 19).replace('T', ' ')} UTC`

export function formatRelative(at: Date): string {
  const seconds = (at.getTime() - Date.now()) / 1000
  const [unit, length] = UNITS.find(([, length]) => Math.abs(seconds) >= length) ?? []
  if (unit && length) return relative.format(Math.trunc(seconds / length), unit)
  return seconds > 2 ? 'within a minute' : 'just now'
}

/** A URL as people say it. */
export const bareUrl = (url: string): string => url.replace(/^https?:\/\/|\/$/g, '')

/** Control and direction characters would let one name pass for another. */
export const visible = (text: string): string => text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, encodeURIComponent)
