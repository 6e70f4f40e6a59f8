import { Gate } from '../../async/gate.ts'
import type { Queries } from '../../catalog/database.ts'
import type { Check, Sites } from '../../catalog/sites/sites.ts'
import { Refusal } from '../../site/refusal.ts'
import type { SiteId } from '../../site/site-id.ts'
import type { Source } from '../../site/sources.ts'

/** For each owner, in each process. Only one of them may be large. */
export const UPLOADS_AT_ONCE = 16
const MAX_OPEN_UPLOADS = 256
const MAX_WAIT_MINUTES = 15
/** The memory that about 8,000 files take. */
const LARGE_BYTES = 5 * 1024 ** 2
const MEMORY_PER_LISTED_BYTE = 5
const RECHECK_MS = 5000

export interface UploadRequest {
  readonly site: SiteId
  /** Throws if the token or session that the request came with has ended. */
  readonly confirm?: Check
  readonly signal?: AbortSignal
}

interface OwnerQueue {
  readonly all: Gate
  readonly large: Gate
  /** Under way or waiting. */
  open: number
}

const tooMany = (): Refusal =>
  new Refusal('RateLimitExceeded', 'Too many of your uploads are under way at once. Try again when one has ended.')

/** An upload's place among its owner's uploads, from its first byte to its commit. */
export class UploadSlot {
  readonly #entered: Gate[] = []
  #memoryBytes = 0

  constructor(
    readonly site: SiteId,
    readonly source: Source,
    private readonly queue: OwnerQueue,
    /** Throws if the upload is no longer allowed. In a transaction, its answer holds until the commit. */
    readonly recheck: Check,
    private readonly signal: AbortSignal | undefined,
  ) {}

  /** Passes a body through, and ends it soon after the upload is no longer allowed. */
  async *watch(body: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    let checkedAt = performance.now()
    for await (const chunk of body) {
      if (performance.now() - checkedAt > RECHECK_MS) {
        // An outage need not end the upload: the commit checks again.
        await this.recheck().catch((error) => (error instanceof Refusal ? Promise.reject(error) : undefined))
        checkedAt = performance.now()
      }
      yield chunk
    }
  }

  /** Like `watch`, for a list of files, which is kept in memory. */
  async *watchList(body: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of this.watch(body)) {
      await this.reserveMemory(chunk.length * MEMORY_PER_LISTED_BYTE)
      yield chunk
    }
  }

  /** Counts memory that the upload is about to use. If that makes it a large upload, it may have to wait. */
  async reserveMemory(bytes: number): Promise<void> {
    this.#memoryBytes += bytes
    if (this.#memoryBytes > LARGE_BYTES) await this.waitForLargeSlot()
  }

  /** Waits until the owner has no other large upload under way. */
  waitForLargeSlot(): Promise<void> {
    return this.#enter(this.queue.large)
  }

  async run<T>(work: (slot: UploadSlot) => Promise<T>): Promise<T> {
    try {
      await this.#enter(this.queue.all)
      return await work(this)
    } finally {
      for (const gate of this.#entered) gate.leave()
    }
  }

  async #enter(gate: Gate): Promise<void> {
    if (this.#entered.includes(gate)) return
    const timeout = new AbortController()
    const timer = setTimeout(() => timeout.abort(tooMany()), MAX_WAIT_MINUTES * 60_000)
    try {
      await gate.enter(this.signal ? AbortSignal.any([this.signal, timeout.signal]) : timeout.signal)
      this.#entered.push(gate)
    } finally {
      clearTimeout(timer)
    }
  }
}

/** Queues each owner's uploads, so that many at once need little more memory and disk than one. */
export class UploadQueue {
  readonly #queues = new Map<string, OwnerQueue>()

  constructor(private readonly sites: Pick<Sites, 'checkPublishable' | 'watchForDeletion'>) {}

  /** Call it before reading the request's body. */
  async admit<T>(request: UploadRequest, source: Source, work: (slot: UploadSlot) => Promise<T>): Promise<T> {
    const { site, confirm, signal } = request
    const queue = this.#queues.get(site.did) ?? { all: new Gate(UPLOADS_AT_ONCE), large: new Gate(1), open: 0 }
    if (queue.open === MAX_OPEN_UPLOADS) throw tooMany()
    this.#queues.set(site.did, queue)
    queue.open++
    try {
      const checkNotDeleted = await this.sites.watchForDeletion(site)
      await this.sites.checkPublishable(site, source)
      const recheck = async (sql?: Queries): Promise<void> => {
        await confirm?.(sql)
        await checkNotDeleted(sql)
        await this.sites.checkPublishable(site, source, sql)
      }
      return await new UploadSlot(site, source, queue, recheck, signal).run(work)
    } finally {
      if (--queue.open === 0) this.#queues.delete(site.did)
    }
  }
}
