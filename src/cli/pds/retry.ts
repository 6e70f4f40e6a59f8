import { setTimeout as sleep } from 'node:timers/promises'
import { Unavailable } from '../../async/unavailable.ts'
import { RateLimited } from '../../atproto/errors.ts'
import { Unsettled } from '../../atproto/settling.ts'
import { showsProgress } from '../terminal.ts'

const RETRY_DELAYS_MS = [250, 1000, 4000]
const MAX_WAITS = 10

/** Counts a rate limit down on a terminal; in a log, it says once how long it will be. */
export async function countDown(ms: number, signal?: AbortSignal): Promise<void> {
  const { stderr } = process
  const end = Date.now() + ms
  const text = (): string => `The PDS is limiting the rate. Going on in ${clock(end - Date.now())}`
  if (!showsProgress()) {
    stderr.write(`${text()}\n`)
    return sleep(ms, undefined, { signal })
  }
  try {
    while (Date.now() < end) {
      stderr.write(`\r${text()}\x1b[K`)
      await sleep(Math.min(1000, end - Date.now()), undefined, { signal })
    }
  } finally {
    stderr.write('\r\x1b[K')
  }
}

function clock(ms: number): string {
  const seconds = Math.ceil(ms / 1000)
  const twoDigits = (count: number): string => String(Math.floor(count) % 60).padStart(2, '0')
  return `${Math.floor(seconds / 3600)}:${twoDigits(seconds / 60)}:${twoDigits(seconds)}`
}

/** Makes a read from a PDS, again after a passing fault or a rate limit. */
export type Patience = <T>(read: () => Promise<T>) => Promise<T>

export function patience(signal?: AbortSignal): Patience {
  // Reads that are limited together share one countdown.
  let waiting: Promise<void> | undefined
  return async (read) => {
    const delays = [...RETRY_DELAYS_MS]
    for (let waits = 0; ; ) {
      await waiting
      try {
        return await read()
      } catch (error) {
        if (error instanceof RateLimited && ++waits <= MAX_WAITS) {
          waiting ??= countDown(error.retryAfterMs ?? 0, signal).finally(() => {
            waiting = undefined
          })
        } else if (error instanceof Unavailable && !(error instanceof Unsettled) && delays.length > 0) {
          await sleep(delays.shift(), undefined, { signal })
        } else throw error
      }
    }
  }
}
