import { statfs } from 'node:fs/promises'
import type { Logger } from 'pino'
import { within } from '../../async/timeouts.ts'
import { isOutage } from '../../catalog/database.ts'
import { isDiskFull } from '../../storage/errors.ts'

/** With less than this free the disk counts as full, and deploys are refused. */
export const FULL_BYTES = 16 * 1024 ** 2
/** With less than this free, what is deleted is collected at once. */
export const LOW_BYTES = 1024 ** 3
/** It is also collected at once for this long after a deploy didn't fit, however much is free. */
const SHORTAGE_MS = 3_600_000
/** How long a deploy waits for a collection that may make room for it. */
const MAX_WAIT_MS = 20_000
const RETRY_MS = 5000

export interface DiskGuardOptions {
  readonly folder: string
  readonly log: Logger
  /**
   * Collects garbage, where that frees room on this disk. `dropUploads` includes what was sent for deploys that were
   * never made. Returns false if it must be tried again.
   */
  readonly collect?: (dropUploads: boolean) => Promise<boolean>
}

const diskFull = (cause?: unknown): Error => Object.assign(new Error('The disk is full', { cause }), { code: 'ENOSPC' })

/** Keeps deploys off a full disk, and frees what it can when room is short. */
export class DiskGuard {
  #freeBytes = Number.POSITIVE_INFINITY
  #deploysUnderWay = 0
  #ranOutAt = Number.NEGATIVE_INFINITY
  #mayHaveGarbage = true
  #hasFailedUploads = false
  #collecting: Promise<void> | undefined
  #retryAt = 0

  constructor(private readonly options: DiskGuardOptions) {}

  /** As last measured. */
  get freeBytes(): number {
    return this.#freeBytes
  }

  get isFull(): boolean {
    return this.#freeBytes < FULL_BYTES
  }

  /** Call it when a site or a deploy may have been deleted. */
  noteChange(): void {
    this.#mayHaveGarbage = true
  }

  /** Measures the disk, and starts a collection if one is needed. Call it regularly. */
  async check(): Promise<void> {
    const wasFull = this.isFull
    const { folder, log } = this.options
    const { bavail, bsize, blocks } = await statfs(folder)
    // Some network file systems report no size at all.
    if (blocks > 0) this.#freeBytes = bavail * bsize
    if (this.isFull && !wasFull) log.error({ folder }, 'The disk is full. Deploys are refused until there is room.')
    if (wasFull && !this.isFull) log.info({ folder }, 'The disk has room again')
    this.#collectIfShort()
  }

  /** Runs a part of a deploy that needs `bytes` at least. If the disk is full, throws an error that `isDiskFull` matches. */
  async admit<T>(bytes: number, work: () => Promise<T>): Promise<T> {
    const fits = (): boolean => this.#freeBytes >= FULL_BYTES + bytes
    await this.check()
    // So that deleting a site and deploying straight away works.
    const deadline = performance.now() + MAX_WAIT_MS
    while (this.#collecting && (!fits() || this.#ranOutLately()) && performance.now() < deadline) {
      await within(deadline - performance.now(), this.#collecting).catch(() => {})
      await this.check()
    }
    this.#deploysUnderWay++
    try {
      if (!fits()) throw diskFull()
      return await work()
    } catch (error) {
      // Postgres stops, and so can't say why, if it has no room for its log.
      const ranOut = isDiskFull(error) || (isOutage(error) && this.isFull)
      if (!ranOut) throw error
      this.#ranOutAt = performance.now()
      this.#hasFailedUploads = true
      throw isDiskFull(error) ? error : diskFull(error)
    } finally {
      this.#deploysUnderWay--
    }
  }

  /** Resolves once no collection is running. */
  async idle(): Promise<void> {
    await this.#collecting
  }

  #ranOutLately(): boolean {
    return performance.now() - this.#ranOutAt < SHORTAGE_MS
  }

  #collectIfShort(): void {
    const { collect, log } = this.options
    if (!collect || this.#collecting || performance.now() < this.#retryAt) return
    // The uploads of a deploy under way can't be told from those of one that failed.
    const dropUploads = this.#hasFailedUploads && this.#deploysUnderWay === 0
    const isShort = this.#freeBytes < LOW_BYTES || this.#ranOutLately()
    if (!dropUploads && !(isShort && this.#mayHaveGarbage)) return

    this.#mayHaveGarbage = false
    if (dropUploads) this.#hasFailedUploads = false
    this.#collecting = collect(dropUploads)
      .catch((err: unknown) => log.warn({ err }, 'Making room on the disk failed'))
      .then((isDone) => {
        this.#collecting = undefined
        if (isDone) return
        this.#mayHaveGarbage = true
        this.#hasFailedUploads ||= dropUploads
        this.#retryAt = performance.now() + RETRY_MS
      })
  }
}
