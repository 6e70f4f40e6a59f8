import { LRU } from 'tiny-lru'
import { RateLimited } from './errors.ts'
import { expectOk, type Fetcher } from './xrpc.ts'

const MAX_HOSTS = 10_000
/** The longest that one 429 blocks a whole host. The job that received it still waits the full time. */
const MAX_PAUSE_MS = 5 * 60_000

/** A PDS limits by client address, so after a 429 all requests to that host are paused, for every site. */
export function withHostBackOff(outbound: Fetcher): Fetcher {
  const pausedUntil = new LRU<number>(MAX_HOSTS)
  return {
    async fetch(url, ...rest): Promise<Response> {
      const { host } = new URL(url)
      const who = `The PDS at ${host}`
      const retryAfterMs = (pausedUntil.get(host) ?? 0) - Date.now()
      if (retryAfterMs > 0) throw new RateLimited(`${who} has asked this server to slow down`, { retryAfterMs })

      const response = await outbound.fetch(url, ...rest)
      if (response.status !== 429) return response
      return expectOk(who, Promise.resolve(response)).catch((error: RateLimited) => {
        pausedUntil.set(host, Date.now() + Math.min(error.retryAfterMs ?? 0, MAX_PAUSE_MS))
        throw error
      })
    },
  }
}
