import { isValidDid, isValidRecordKey } from '@atproto/syntax'
import { FS, SETTINGS, SUBFS } from './lexicon.ts'
import { recordUri } from './records.ts'

/** A reason to look at a PDS. Nothing in it is verified, so it never says what will be found there. */
export type Hint =
  /** A site's fs or settings record was written or deleted. */
  | { readonly kind: 'site'; readonly did: string; readonly rkey: string }
  | { readonly kind: 'subfs'; readonly did: string; readonly uri: string }
  /** The handle, key or PDS may have changed. */
  | { readonly kind: 'identity'; readonly did: string; readonly handle?: string }
  /** The account may have gone, or come back. */
  | { readonly kind: 'account'; readonly did: string }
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
  /** A cursor for this moment, where cursors are times. */
  now?(): number
  /** Whether the source would start later than this cursor without saying so. */
  isTooOld?(cursor: number): boolean
}

export const COLLECTIONS = [FS, SUBFS, SETTINGS]

export function recordHints(did: string, collection: string, rkey: string): Hint[] {
  if (!COLLECTIONS.includes(collection) || !isValidDid(did) || !isValidRecordKey(rkey)) return []
  return [collection === SUBFS ? { kind: 'subfs', did, uri: recordUri(did, SUBFS, rkey) } : { kind: 'site', did, rkey }]
}

export function repoHints(kind: string, did: string, handle?: string | null): Hint[] {
  if (!isValidDid(did)) return []
  if (kind === 'identity') return [{ kind, did, handle: handle ?? undefined }]
  return kind === 'account' || kind === 'sync' ? [{ kind, did }] : []
}

export const timeOrNow = (time = ''): number => Date.parse(time) || Date.now()
