import { setTimeout as sleep } from 'node:timers/promises'
import { type PdsSite, readSite } from '../../atproto/read-site.ts'
import type { Repos } from '../../atproto/repos.ts'
import { SETTLE_MS, Unsettled } from '../../atproto/settling.ts'
import { PDS_LIMITS } from '../../site/limits.ts'
import { Refusal } from '../../site/refusal.ts'
import { note } from '../terminal.ts'
import { retryWithCountdown } from './retry.ts'

const POLL_MS = 2000

/** Reads a site, and gives a deploy that is under way some time to finish. */
export async function readSettledSite(
  repos: Repos,
  did: string,
  name: string,
  { previous, signal }: { previous?: PdsSite['records']; signal: AbortSignal },
): Promise<PdsSite> {
  const retry = retryWithCountdown(signal)
  let first: { at: number; version?: string } | undefined
  for (;;) {
    const waited = first !== undefined && Date.now() - first.at >= SETTLE_MS
    const options = { limits: PDS_LIMITS, previous, signal, settled: waited ? first?.version : undefined }
    try {
      const site = await retry(() => readSite(repos, did, name, options))
      if (!site) throw new Refusal('NotFound', `${did} has no site named "${name}"`)
      return site
    } catch (error) {
      if (!(error instanceof Unsettled) || waited) throw error
      if (!first) note('The site is being changed. Waiting for it to settle')
      first ??= { at: Date.now(), version: error.version }
      await sleep(POLL_MS, undefined, { signal })
    }
  }
}
