import { setTimeout as sleep } from 'node:timers/promises'
import { createRetry, type Retry } from '../../atproto/retry.ts'
import { showsProgress } from '../terminal.ts'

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

/** Retries calls to a PDS, and shows the wait for a rate limit. */
export const retryWithCountdown = (signal?: AbortSignal): Retry =>
  createRetry({ signal, waitOut: (ms) => countDown(ms, signal) })
