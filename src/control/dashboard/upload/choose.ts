import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import pLimit from 'p-limit'
import { DEFAULT_IGNORES, IGNORE_FILE, readIgnoreFile } from '../../../publish/ignore-rules.ts'
import { formatBytes } from '../../../site/bytes.ts'
import { Refusal } from '../../../site/refusal.ts'

const MAX_IGNORE_FILE_BYTES = 64 * 1024
const MATCHING_MS = 20_000
const MAX_WAITING = 16

const inTurn = pLimit(2)

export function checkIgnoreFileSize(bytes: number): void {
  if (bytes <= MAX_IGNORE_FILE_BYTES) return
  throw new Refusal('PayloadTooLarge', `${IGNORE_FILE} is past the limit of ${formatBytes(MAX_IGNORE_FILE_BYTES)}`)
}

/** In a thread that can be stopped, since a stranger's patterns can be made to match for ever. */
async function match(paths: readonly string[], rules: readonly string[]): Promise<boolean[]> {
  const worker = new Worker(new URL('./match-thread.js', import.meta.url), {
    workerData: { paths, rules },
    resourceLimits: { maxOldGenerationSizeMb: 256 },
  })
  try {
    const [kept] = await once(worker, 'message', { signal: AbortSignal.timeout(MATCHING_MS) })
    return kept
  } catch (cause) {
    throw new Refusal('InvalidRequest', `The rules in ${IGNORE_FILE} could not be applied to these files`, { cause })
  } finally {
    await worker.terminate()
  }
}

/** For each path, whether it is published, as the command line would decide. Throws if none is. */
export async function chooseFiles(paths: readonly string[], ignoreFile: Buffer | undefined): Promise<boolean[]> {
  if (inTurn.pendingCount >= MAX_WAITING) {
    throw new Refusal('RateLimitExceeded', 'Too many uploads are starting at once. Try again in a minute.')
  }
  const kept = await inTurn(match, paths, [...DEFAULT_IGNORES, ...(ignoreFile ? readIgnoreFile(ignoreFile) : [])])
  if (kept.includes(true)) return kept
  throw new Refusal('InvalidRequest', 'There are no files to publish: the folder is empty, or all in it is ignored')
}
