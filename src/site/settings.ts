import { z } from 'zod'
import { isHeaderName, isHeaderValue } from './header-policy.ts'
import { Refusal } from './refusal.ts'
import { lockIfMalformed } from './rules/guard-words.ts'

/** The fields and bounds of a `place.wisp.settings` record. */
export interface Settings {
  /** List a folder that has no index file. */
  readonly directoryListing?: boolean
  /** The file that answers, with 200, when nothing else does. */
  readonly spaMode?: string
  /** The file that answers, with 404, when nothing else does. */
  readonly custom404?: string
  readonly indexFiles?: readonly string[]
  /** Serve `page.html` at `/page`. On unless false. */
  readonly cleanUrls?: boolean
  /** Applied after `_headers`. `path` is a glob with `*` and `?`. */
  readonly headers?: readonly { readonly name: string; readonly value: string; readonly path?: string }[]
}

const text = (max: number): z.ZodString =>
  z
    .string()
    .max(max)
    .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'must hold no control characters')

const filePath = (max: number): z.ZodString =>
  text(max).refine((path) => /[^/]$/.test(path) && !path.split('/').includes('..'), 'must name a file in the site')

const header = z.strictObject({
  name: z.string().max(100).refine(isHeaderName, 'must be a header name'),
  value: z.string().max(1000).refine(isHeaderValue, 'must hold no control characters'),
  path: text(500).optional(),
})

/** The length is checked first, or a very long list would produce an error for each item. */
const listOf = <T>(item: z.ZodType<T>, max: number): z.ZodType<T[]> => z.array(z.unknown()).max(max).pipe(z.array(item))

const schema = z.strictObject({
  directoryListing: z.boolean().optional(),
  spaMode: filePath(500).optional(),
  custom404: filePath(500).optional(),
  indexFiles: listOf(filePath(255), 10).optional(),
  cleanUrls: z.boolean().optional(),
  headers: listOf(header.transform(lockIfMalformed), 50).optional(),
})

/** Throws `InvalidRequest`, naming each field that is wrong or unknown. */
export function parseSettings(input: unknown): Settings {
  const result = schema.safeParse(input)
  if (result.success) return result.data
  const faults = result.error.issues
    .slice(0, 10)
    .map((issue) => `${['settings', ...issue.path].join('.')}: ${issue.message.slice(0, 200)}`)
  throw new Refusal('InvalidRequest', faults.join('; '))
}

/** Fields to set; null removes one. */
export type SettingsPatch = Readonly<Record<string, unknown>>

export const patchSettings = (settings: Settings, patch: SettingsPatch = {}): Settings =>
  parseSettings(Object.fromEntries(Object.entries({ ...settings, ...patch }).filter(([, value]) => value !== null)))
