// Not every source says that it can't replay from a cursor, so the first event after a reconnect is compared with the
// last one before it.

/** An event's place in its stream. */
export interface Position {
  readonly cursor: number
  readonly timeMs?: number
}

/** A source drops the events of accounts that it has removed, so a few numbers may be missing without a gap. */
const MAX_SKIPPED = 100
const MAX_PAUSE_MS = 10 * 60_000
const CLOCK_SLACK_MS = 60_000

const elapsedMs = (last: Position, next: Position): number =>
  last.timeMs === undefined || next.timeMs === undefined ? 0 : next.timeMs - last.timeMs

/** For a stream that carries every event. A long pause alone only means that it was quiet. */
export function isGapInFullStream(last: Position, next: Position): boolean {
  if (next.cursor < last.cursor) return true
  const skipped = next.cursor - last.cursor - 1
  return skipped > MAX_SKIPPED || (skipped > 0 && elapsedMs(last, next) > MAX_PAUSE_MS)
}

/** For a filtered stream, where skipped numbers are normal. Only a restart of the numbering can be detected. */
export function isGapInFilteredStream(last: Position, next: Position): boolean {
  if (next.cursor === last.cursor) return Math.abs(elapsedMs(last, next)) > CLOCK_SLACK_MS
  return next.cursor < last.cursor || elapsedMs(last, next) < -CLOCK_SLACK_MS
}

/** For a cursor that is a time. A much earlier event means that the source thought the cursor was in the future. */
export function isGapAfterTime(cursorMs: number, next: Position): boolean {
  return (next.timeMs ?? cursorMs) < cursorMs - CLOCK_SLACK_MS
}
