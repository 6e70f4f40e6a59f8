import { setTimeout as sleep } from 'node:timers/promises'
import type { Logger } from 'pino'
import type { Admission } from '../atproto/admission.ts'
import { XrpcRefusal } from '../atproto/errors.ts'
import { FS } from '../atproto/lexicon.ts'
import { isPds, listRepos } from '../atproto/services.ts'
import type { Fetcher } from '../atproto/xrpc.ts'
import type { SyncStores } from '../catalog/sync/stores.ts'
import { Refusal } from '../site/refusal.ts'

/** The listing pauses while more jobs than this wait. */
const MAX_DEPTH = 5000
const PAUSE_MS = 2000

export interface BackfillOptions {
  readonly sync: Pick<SyncStores, 'jobs' | 'cursors'>
  readonly outbound: Fetcher
  readonly admission: Admission
  /** A relay or a PDS. */
  readonly service: string | undefined
  /** Whether a relay that can't list by collection has every repository of its network looked at. */
  readonly crawl: boolean
  readonly log: Logger
}

/** Queues every repository that a service lists, from where an earlier run stopped, and gives their number. */
async function queueListed(
  { sync, outbound, admission }: BackfillOptions,
  service: string,
  { collection, signal }: { collection?: string; signal: AbortSignal },
): Promise<number> {
  const { jobs, cursors } = sync
  const source = `${new URL(service).host} ${collection ?? '*'}`
  let cursor = await cursors.backfill(source)
  let count = 0
  do {
    while ((await jobs.depth()) > MAX_DEPTH) await sleep(PAUSE_MS, undefined, { signal })
    const page = await listRepos(outbound, service, { collection, cursor, signal })
    const dids = page.dids.filter((did) => admission.admits(did))
    await jobs.requestOwners(dids)
    count += dids.length
    cursor = page.cursor
    await cursors.saveBackfill(source, cursor)
  } while (cursor !== undefined)
  return count
}

async function queueAll(options: BackfillOptions, signal: AbortSignal): Promise<number> {
  const { sync, outbound, admission, service, crawl, log } = options
  if (admission.allowedDids) {
    await sync.jobs.requestOwners(admission.allowedDids)
    return admission.allowedDids.length
  }
  if (!service) throw new Refusal('InvalidRequest', 'Set BACKFILL_URL to a relay or PDS that lists repositories')
  try {
    return await queueListed(options, service, { collection: FS, signal })
  } catch (error) {
    if (!(error instanceof XrpcRefusal)) throw error
    if (!crawl && !(await isPds(outbound, service, signal))) {
      const advice =
        'Set BACKFILL_URL to a relay that can, or pass --backfill-all to ask about every account that it knows'
      throw new Refusal(
        'InvalidRequest',
        `This relay can't list repositories by collection (${error.message}). ${advice}`,
      )
    }
    log.info({ reason: error.message }, 'Repositories cannot be listed by collection, so all are looked at')
    return queueListed(options, service, { signal })
  }
}

/** Resolves once the jobs are stored, which may be long before they are done. */
export async function backfill(options: BackfillOptions, signal: AbortSignal): Promise<void> {
  await options.sync.jobs.requestKnownOwners()
  options.log.info({ repositories: await queueAll(options, signal) }, 'The backfill is queued')
}
