import { untilAborted } from '../async/timeouts.ts'
import type { ColdTier } from './cold-tier.ts'
import { SharedTasks } from './shared-tasks.ts'
import type { ObjectRef } from './types.ts'
import type { WarmTier } from './warm-tier.ts'

/** Past this much being loaded at once, larger objects are streamed instead. */
const MAX_LOADING_BYTES = 64 * 1024 * 1024

export interface Loaded {
  tier: 'warm' | 'cold'
  body: Buffer
}

interface Dependencies {
  cold: ColdTier
  warm: WarmTier | undefined
  mayBeWarm(ref: ObjectRef): boolean
}

/** Reads whole objects into memory, checked against their hash, and leaves a copy in the warm tier. */
export class Loader {
  readonly #deps: Dependencies
  readonly #loads = new SharedTasks<{ done: Promise<Loaded> }>()
  #loadingBytes = 0

  constructor(deps: Dependencies) {
    this.#deps = deps
  }

  hasRoomFor(ref: ObjectRef): boolean {
    return this.#loadingBytes + ref.size <= MAX_LOADING_BYTES || this.#loads.get(ref) !== undefined
  }

  load(ref: ObjectRef, signal?: AbortSignal): Promise<Loaded> {
    const { task, leave } = this.#loads.join(ref, (stop) => ({ done: this.#fetch(ref, stop) }))
    return untilAborted(task.done, signal).finally(leave)
  }

  cancel(prefix: string): Promise<void> {
    return this.#loads.cancel(prefix)
  }

  async #fetch(ref: ObjectRef, signal: AbortSignal): Promise<Loaded> {
    const { cold, warm, mayBeWarm } = this.#deps
    this.#loadingBytes += ref.size
    try {
      const cached = await warm?.read(ref)
      const body = cached ?? (await cold.read(ref, signal))
      if (!cached && mayBeWarm(ref)) await warm?.write(ref, body)
      signal.throwIfAborted()
      return { tier: cached ? 'warm' : 'cold', body }
    } finally {
      this.#loadingBytes -= ref.size
    }
  }
}
