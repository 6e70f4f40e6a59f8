import { isValidDid, isValidRecordKey } from '@atproto/syntax'
import { z } from 'zod'
import { excerpt } from './errors.ts'
import type { Position } from './gaps.ts'
import { FS, SETTINGS, SUBFS } from './lexicon.ts'
import { recordUri } from './records.ts'

/** The account has gone, or come back. */
export interface AccountHint {
  readonly kind: 'account'
  readonly did: string
  /** At the source: `active`, or why it is not. Undefined if the event doesn't say. */
  readonly status?: string
}

/** A sign that something on a PDS may have changed. It is not verified, so the PDS itself must be read. */
export type Hint =
  /** A site's fs or settings record was written or deleted. */
  | { readonly kind: 'site'; readonly did: string; readonly rkey: string }
  | { readonly kind: 'subfs'; readonly did: string; readonly uri: string }
  /** The handle, key or PDS may have changed. */
  | { readonly kind: 'identity'; readonly did: string; readonly handle?: string }
  | AccountHint
  /** Anything in the repository may have changed. */
  | { readonly kind: 'sync'; readonly did: string }
  /** Events were missed and can't be replayed: anything anywhere may have changed. */
  | { readonly kind: 'gap' }

export interface FirehoseEvent {
  /** Empty when only the cursor has moved. */
  readonly hints: readonly Hint[]
  /** Where to resume once these hints are safe. It holds for this source only; `undefined` is "from now". */
  readonly cursor: number | undefined
  /** When the source saw it, in epoch milliseconds. */
  readonly timeMs: number
}

/** What one frame says. */
export type Frame =
  | (FirehoseEvent & { readonly type: 'event'; readonly cursor: number })
  /** The replay begins later than was asked. */
  | { readonly type: 'outdated' }
  | { readonly type: 'error'; readonly name: string }
  /** Of a kind that is newer than this code. */
  | { readonly type: 'other' }

export interface Protocol {
  url(cursor: number | undefined): URL
  /** Throws if the frame is malformed. */
  parse(frame: Buffer | string): Frame
  /** Whether events are missing between the last one handled and the first one after a reconnect. */
  isGap(last: Position, next: Position): boolean
  /** A cursor for this moment, where cursors are times. */
  now?(): number
  /** Whether the source would start later than this cursor without saying so. */
  isTooOld?(cursor: number): boolean
  /** A later cursor for a stream that has nothing to send, where one would otherwise grow too old. */
  whileQuiet?(cursor: number): number | undefined
}

export const COLLECTIONS = [FS, SUBFS, SETTINGS]

export function recordHints(did: string, collection: string, rkey: string): Hint[] {
  if (!COLLECTIONS.includes(collection) || !isValidDid(did) || !isValidRecordKey(rkey)) return []
  return [collection === SUBFS ? { kind: 'subfs', did, uri: recordUri(did, SUBFS, rkey) } : { kind: 'site', did, rkey }]
}

/** The fields of `#identity` and `#account` events. */
export const repoDetails = z.object({
  handle: z.string().nullish(),
  active: z.boolean().nullish(),
  status: z.string().nullish(),
})

export function repoHints(kind: string, did: string, details?: z.infer<typeof repoDetails>): Hint[] {
  const { handle, active, status } = details ?? {}
  if (!isValidDid(did)) return []
  if (kind === 'identity') return [{ kind, did, handle: handle ?? undefined }]
  if (kind === 'account' && active === false) return [{ kind, did, status: excerpt(status || 'inactive') }]
  if (kind === 'account') return [{ kind, did, status: active ? 'active' : undefined }]
  return kind === 'sync' ? [{ kind, did }] : []
}

export const timeOrNow = (time = ''): number => Date.parse(time) || Date.now()
