import { z } from 'zod'
import { isGapAfterTime, isGapInFilteredStream } from './gaps.ts'
import { COLLECTIONS, type Frame, type Protocol, recordHints, repoDetails, repoHints, timeOrNow } from './hints.ts'

// Instances stamp events with their own clocks, and one address may lead to several.
const REWIND_US = 5_000_000
// Instances keep 36 hours by default.
const SURE_REPLAY_US = 24 * 3_600_000_000
/** How far a quiet stream's cursor stays behind this machine's clock, which may be ahead of the source's. */
const QUIET_MARGIN_US = 3_600_000_000
const V2_PATH = '/xrpc/network.bsky.jetstream.subscribeEvents'
/** v2 reads a cursor of this size or more as a time. */
const V2_TIMES = 1e15

const commit = z.object({ collection: z.string(), rkey: z.string() })
const details = { identity: repoDetails.optional(), account: repoDetails.optional() }
const v1Frame = z.object({
  did: z.string(),
  time_us: z.int().positive(),
  kind: z.string(),
  commit: commit.optional(),
  ...details,
})
const v2Frame = z.object({ $type: z.string(), error: z.string().optional(), payload: z.unknown().optional() })
const v2Event = z.looseObject({ $type: z.string(), seq: z.int(), did: z.string(), time: z.string(), ...details })

const now = (): number => Date.now() * 1000

/** Jetstream v2 if the address has its path, else v1. */
export function jetstream(address: URL, dids: readonly string[]): Protocol {
  const v2 = address.pathname === V2_PATH
  const isTime = (cursor: number): boolean => !v2 || cursor >= V2_TIMES
  const filters = v2 ? { collections: COLLECTIONS, dids } : { wantedCollections: COLLECTIONS, wantedDids: dids }

  function url(cursor: number | undefined): URL {
    const url = new URL(address)
    if (url.pathname === '/') url.pathname = '/subscribe'
    for (const name of ['cursor', 'compress', 'requireHello']) url.searchParams.delete(name)
    for (const [name, values] of Object.entries(filters)) {
      if (values.length > 0) url.searchParams.delete(name)
      for (const value of values) url.searchParams.append(name, value)
    }
    if (cursor !== undefined) url.searchParams.set('cursor', String(isTime(cursor) ? cursor - REWIND_US : cursor))
    return url
  }

  return {
    url,
    now,
    parse: (frame) => (v2 ? parseV2 : parseV1)(JSON.parse(frame.toString())),
    isGap: (last, next) =>
      isTime(last.cursor) ? isGapAfterTime(last.cursor / 1000, next) : isGapInFilteredStream(last, next),
    isTooOld: (cursor) => isTime(cursor) && now() - cursor > SURE_REPLAY_US,
    whileQuiet: (cursor) => (isTime(cursor) && cursor < now() - QUIET_MARGIN_US ? now() - QUIET_MARGIN_US : undefined),
  }
}

function parseV1(json: unknown): Frame {
  const { did, time_us: cursor, kind, commit, identity, account } = v1Frame.parse(json)
  const hints = commit ? recordHints(did, commit.collection, commit.rkey) : repoHints(kind, did, identity ?? account)
  return { type: 'event', hints, cursor, timeMs: cursor / 1000 }
}

function parseV2(json: unknown): Frame {
  const { $type, error, payload } = v2Frame.parse(json)
  if (error) return { type: 'error', name: error }
  if ($type !== 'message') return { type: 'other' }
  if (z.object({ name: z.literal('OutdatedCursor') }).safeParse(payload).success) return { type: 'outdated' }

  const event = v2Event.parse(payload)
  const kind = event.$type.slice(event.$type.indexOf('#') + 1)
  const record = kind === 'commit' && commit.parse(event)
  const hints = record
    ? recordHints(event.did, record.collection, record.rkey)
    : repoHints(kind, event.did, event.identity ?? event.account)
  return { type: 'event', hints, cursor: event.seq, timeMs: timeOrNow(event.time) }
}
