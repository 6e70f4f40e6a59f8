import { isValidTid } from '@atproto/syntax'
import { Unavailable } from '../async/unavailable.ts'
import type { SiteRecords, TreeRecord } from './site-records.ts'

/** How long to wait before a subfs record that changed without its root counts as a separate edit. */
export const SETTLE_MS = 30_000
const TID_DIGITS = '234567abcdefghijklmnopqrstuvwxyz'

/** The site's records may be partly those of one deploy and partly those of the next. */
export class Unsettled extends Unavailable {
  override readonly name = 'Unsettled'

  constructor(
    message: string,
    /**
     * Set if a subfs record may have been edited by itself: read again after `retryAfterMs`, with this as `settled`.
     * Unset if the site needs a new root record, which the firehose will announce.
     */
    readonly version?: string,
  ) {
    super(message, { retryAfterMs: SETTLE_MS })
  }
}

export interface SettlingEvidence {
  /** The `records` of the version that is live. With them, a change is seen whatever the writer's clock said. */
  readonly previous?: Readonly<Record<string, string>>
  /** The `version` of an `Unsettled` that has been waited out. If nothing has changed since, it is accepted. */
  readonly settled?: string
}

/**
 * Some clients overwrite subfs records one by one, and the root last. Until the root is written, the records mix two
 * deploys. This shows as a subfs record that is newer than the record that mounts it.
 */
export function checkSettled(
  { root, subfs }: SiteRecords,
  { version, rev, previous = {}, settled }: SettlingEvidence & { version: string; rev?: string },
): void {
  const ahead = [...subfs.values()].filter((record) => record !== null).filter((record) => isAhead(record, previous))
  const [first] = ahead
  if (!first) return

  const part = ahead.find((record) => isDeployPart(record, root))
  if (part) {
    throw new Unsettled(
      `A deploy wrote ${part.uri} and has not yet written the site's record. If it failed, run it again`,
    )
  }
  const quiet = ahead.every(({ did }) => did === root.did) && Date.now() - timeOf(rev) > SETTLE_MS
  if (quiet || settled === version) return
  throw new Unsettled(`${first.uri} is newer than the record that mounts it, so a deploy may be under way`, version)
}

function isAhead({ uri, cid, createdAt, top }: TreeRecord, previous: Readonly<Record<string, string>>): boolean {
  if (!top || previous[uri] === cid) return false
  return previous[top.uri] === top.cid || createdAt > top.createdAt
}

/** wispctl 1.0 writes these keys only as part of a deploy, so the site stays incomplete until its root is written. */
function isDeployPart({ did, rkey }: TreeRecord, root: TreeRecord): boolean {
  return did === root.did && rkey.startsWith(root.rkey) && /^-(subfs|chunk)-\d+$/.test(rkey.slice(root.rkey.length))
}

/** A revision is a TID, which begins with the time of the commit in microseconds. */
function timeOf(rev = ''): number {
  if (!isValidTid(rev)) return Number.NaN
  return [...rev.slice(0, 11)].reduce((micros, digit) => micros * 32 + TID_DIGITS.indexOf(digit), 0) / 1000
}
