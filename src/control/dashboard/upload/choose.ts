import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import pLimit, { type LimitFunction } from 'p-limit'
import { IGNORE_FILE, readIgnoreFile } from '../../../publish/files/ignore-rules.ts'
import { formatBytes } from '../../../site/bytes.ts'
import { Refusal } from '../../../site/refusal.ts'

const MAX_IGNORE_FILE_BYTES = 64 * 1024
const MATCH_TIMEOUT_MS = 20_000
const MAX_WAITING_OWNERS = 16
const MAX_WAITING_PER_OWNER = 3

export interface Choice {
  /** For each path, whether it is published. */
  readonly kept: readonly boolean[]
  /** The ignored paths worth a warning: the first few, and their total. */
  readonly leftOut: { readonly paths: readonly string[]; readonly count: number }
}

const threads = pLimit(2)
const queues = new Map<string, LimitFunction>()

/** Each owner gets at most one thread, so that one owner's slow patterns don't delay the others. */
async function enqueue<T>(owner: string, work: () => Promise<T>): Promise<T> {
  const queue = queues.get(owner) ?? pLimit(1)
  if (threads.pendingCount >= MAX_WAITING_OWNERS || queue.pendingCount >= MAX_WAITING_PER_OWNER) {
    throw new Refusal('RateLimitExceeded', 'Too many uploads are starting at once. Try again in a minute.')
  }
  queues.set(owner, queue)
  return queue(() =>
    threads(work).finally(() => {
      if (queue.pendingCount === 0) queues.delete(owner)
    }),
  )
}

export function checkIgnoreFileSize(bytes: number): void {
  if (bytes <= MAX_IGNORE_FILE_BYTES) return
  throw new Refusal('PayloadTooLarge', `${IGNORE_FILE} is past the limit of ${formatBytes(MAX_IGNORE_FILE_BYTES)}`)
}

/** Runs in a worker thread that can be stopped, because an untrusted pattern can take forever to match. */
async function match(paths: readonly string[], rules: readonly string[]): Promise<Choice> {
  const worker = new Worker(new URL('./match-thread.js', import.meta.url), {
    workerData: { paths, rules },
    resourceLimits: { maxOldGenerationSizeMb: 256 },
  })
  try {
    const [choice] = await once(worker, 'message', { signal: AbortSignal.timeout(MATCH_TIMEOUT_MS) })
    return choice
  } catch (cause) {
    throw new Refusal('InvalidRequest', `The rules in ${IGNORE_FILE} could not be applied to these files`, { cause })
  } finally {
    await worker.terminate()
  }
}

/** Chooses the files to publish, as the command line would. Throws if there are none. */
export async function chooseFiles(
  owner: string,
  paths: readonly string[],
  ignoreFile: Buffer | undefined,
): Promise<Choice> {
  const rules = ignoreFile ? readIgnoreFile(ignoreFile) : []
  const choice = await enqueue(owner, () => match(paths, rules))
  if (choice.kept.includes(true)) return choice
  throw new Refusal('InvalidRequest', 'There are no files to publish: the folder is empty, or all in it is ignored')
}
