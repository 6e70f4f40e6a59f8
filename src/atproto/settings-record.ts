import type { Warning } from '../site/files.ts'
import { Refusal } from '../site/refusal.ts'
import { looksLikeGuard } from '../site/rules/guard-words.ts'
import { parseSettings, type Settings } from '../site/settings.ts'
import { excerpt } from './errors.ts'

/** A value sets a field, `null` removes it, and `undefined` leaves it as it is. */
export type SettingsChange = { readonly [Field in keyof Settings]?: Settings[Field] | null }

type Fields = Record<string, unknown>

const PLAIN_FIELDS = ['directoryListing', 'spaMode', 'custom404', 'indexFiles', 'cleanUrls'] as const
const MAX_HEADERS = 50

/** Reads a settings record. An invalid field is dropped with a warning, unless it looks like an access rule. */
export function readSettings(record: Fields = {}): { settings: Settings; warnings: Warning[] } {
  const warnings: Warning[] = []
  const drop = (why: string): void => void warnings.push({ file: 'settings', line: 0, message: `Dropped ${why}` })

  function parse(fields: Fields, label = ''): Settings {
    try {
      return parseSettings(fields)
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
      drop(excerpt(label ? error.message.replaceAll('headers.0', label) : error.message))
      return {}
    }
  }

  // Forms write an empty text for a field that was left blank.
  const given = PLAIN_FIELDS.filter((field) => (record[field] ?? '') !== '')
  const settings: Settings = Object.assign({}, ...given.map((field) => parse({ [field]: record[field] })))
  if (!Array.isArray(record.headers)) {
    return { settings: { ...settings, ...(record.headers ? parse({ headers: record.headers }) : {}) }, warnings }
  }

  const headers = record.headers.slice(0, MAX_HEADERS).flatMap((header: Fields | null, index) => {
    const known = { name: header?.name, value: header?.value, ...(header?.path ? { path: header.path } : {}) }
    return parse({ headers: [known] }, `headers.${index}`).headers ?? dropUnlessGuard(header)
  })
  record.headers.slice(MAX_HEADERS).forEach(dropUnlessGuard)
  if (record.headers.length > MAX_HEADERS) drop(`the headers past the limit of ${MAX_HEADERS}`)
  return { settings: { ...settings, headers }, warnings }
}

function dropUnlessGuard(header: Fields | null): [] {
  const { name, value } = header ?? {}
  if (typeof name !== 'string' || !looksLikeGuard(`${name}: ${typeof value === 'string' ? value : ''}`)) return []
  throw new Refusal('InvalidRequest', "A header in the settings looks like a guard but can't be read. Fix or remove it")
}

export function checkSettingsChange(change: SettingsChange): void {
  parseSettings(mergeSettings({}, change))
}

/** A new record spells `cleanUrls` out, since hosts differ on what its absence means. */
export function mergeSettings(record: Fields | undefined, change: SettingsChange): Fields {
  const changes = Object.entries(change).filter(([, value]) => value !== undefined)
  const merged = { ...(record ?? { cleanUrls: true }), ...Object.fromEntries(changes) }
  return Object.fromEntries(Object.entries(merged).filter(([, value]) => value !== null))
}
