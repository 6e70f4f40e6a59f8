import { randomBytes } from 'node:crypto'
import { statSync, truncateSync } from 'node:fs'
import { appendFile, statfs, truncate } from 'node:fs/promises'
import { dirname } from 'node:path'

const STEP_BYTES = 256 * 1024
/** Filling the reserve leaves this much, for the few small files that a start writes. */
const LEFT_FREE_BYTES = 64 * 1024

/**
 * A file that only takes up disk space, and gives it to the database when the disk is full. Postgres must write in order
 * to start and to delete, so without it nobody could make availableBytes.
 */
export class Reserve {
  constructor(private readonly path: string) {}

  get bytes(): number {
    return statSync(this.path, { throwIfNoEntry: false })?.size ?? 0
  }

  /** Frees a little, so that other programs get no chance to take the rest. False once nothing is left. */
  draw(): boolean {
    const { bytes } = this
    if (bytes > 0) truncateSync(this.path, Math.max(0, bytes - STEP_BYTES))
    return bytes > 0
  }

  /** What the database could still write: the disk's free space and the reserve. */
  async availableBytes(): Promise<number> {
    const { bavail, bsize } = await statfs(dirname(this.path))
    return bavail * bsize + this.bytes
  }

  /** Grows as far towards `wanted` bytes as the disk allows, or shrinks to it. */
  async resize(wanted: number): Promise<void> {
    if (this.bytes > wanted + STEP_BYTES) return truncate(this.path, wanted)
    const target = Math.min(wanted, (await this.availableBytes()) - LEFT_FREE_BYTES)
    // Random, since a file system that compresses would store zeros in no space.
    for (let missing = target - this.bytes; missing > 0; missing -= STEP_BYTES) {
      await appendFile(this.path, randomBytes(Math.min(missing, STEP_BYTES)), { mode: 0o600 })
    }
  }
}
