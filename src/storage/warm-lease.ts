import type { DiskFailure } from './errors.ts'
import type { WarmFile } from './warm-file.ts'

/** What the tier does on a lease's behalf. */
interface LeaseHooks {
  open(): Promise<WarmFile>
  /** Adds a newly written file to the tier. */
  commit?(): Promise<void>
  /** Reports the failure and forgets the file. */
  fail(cause: unknown): DiskFailure
  end(): Promise<void>
}

/** A warm file that can't be evicted until its last user has released it. Every failure is a `DiskFailure`. */
export class WarmLease {
  readonly #hooks: LeaseHooks
  #opening: Promise<WarmFile> | undefined
  #failure: DiskFailure | undefined
  #users = 1

  constructor(hooks: LeaseHooks) {
    this.#hooks = hooks
  }

  block(index: number): Promise<Buffer> {
    return this.#use((file) => file.block(index))
  }

  /** Whether this is the block that the file held at `index`. */
  matches(index: number, block: Buffer): Promise<boolean> {
    return this.#use((file) => file.matches(index, block))
  }

  append(bytes: Buffer): Promise<void> {
    return this.#use((file) => file.append(bytes))
  }

  /** Call once the bytes have passed their hash. If it fails, the open file can still be read. */
  async commit(): Promise<void> {
    if (!this.#failure) await this.#use(() => this.#hooks.commit?.()).catch(() => {})
  }

  retain(): this {
    this.#users++
    return this
  }

  async release(): Promise<void> {
    if (--this.#users > 0) return
    await this.#opening?.then((file) => file.close()).catch(() => {})
    await this.#hooks.end()
  }

  async #use<T>(action: (file: WarmFile) => T | Promise<T>): Promise<T> {
    try {
      this.#opening ??= this.#hooks.open()
      return await action(await this.#opening)
    } catch (error) {
      this.#failure ??= this.#hooks.fail(error)
      throw this.#failure
    }
  }
}
