import { isValidTid } from '@atproto/syntax'
import { Unavailable } from '../async/unavailable.ts'
import type { SiteRecords, TreeRecord } from './site-records.ts'

/** How long a subfs record that changed without its root is watched before it is taken for an edit of its own. */
export const SETTLE_MS = 30_000
const TID_DIGITS = '234567abcdefghijklmnopqrstuvwxyz'

/** The site's records may be partly those of one deploy and partly those of the next. */
export class Unsettled extends Unavailable {
  override readonly name = 'Unsettled'

  constructor(
    message: string,
    /**
     * Set if this may be a lone edit of a subfs record: read again after `retryAfterMs` with this as `settled`.
     * Unset if only a new root can end it, and the firehose will tell of that.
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
 * Some writers overwrite subfs records one by one and the root last, so that between the two, or for good if they
 * fail there, the records hold a mix. The sign of it is a subfs record that is ahead of the record that mounts it.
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

/** These keys are wispctl 1.0's. It never writes one but as part of a deploy, so no wait makes the mix whole. */
function isDeployPart({ did, rkey }: TreeRecord, root: TreeRecord): boolean {
  return did === root.did && rkey.startsWith(root.rkey) && /^-(subfs|chunk)-\d+$/.test(rkey.slice(root.rkey.length))
}

/** A revision is a TID, which begins with the time of the commit in microseconds. */
function timeOf(rev = ''): number {
  if (!isValidTid(rev)) return Number.NaN
  return [...rev.slice(0, 11)].reduce((micros, digit) => micros * 32 + TID_DIGITS.indexOf(digit), 0) / 1000
}
