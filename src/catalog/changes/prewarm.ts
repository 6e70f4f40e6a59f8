import { randomUUID } from 'node:crypto'
import { z } from 'zod'
import { within } from '../../async/timeouts.ts'
import type { FileEntry } from '../../site/files.ts'
import type { SiteId } from '../../site/site-id.ts'
import type { Doorbell } from './pub-sub.ts'

export const NOTICES = 'fenlight:notice-v1'
export const REPLIES = 'fenlight:notice-reply-v1'
/** The longest that a deploy is held back for the edges. */
const PATIENCE_MS = 2000
/** Redis drops a subscriber that falls a few megabytes behind. */
export const MAX_NOTICE_FILES = 2000

/** Files that are stored, and are about to go live. */
export interface Notice {
  readonly site: SiteId
  readonly files: readonly (readonly [path: string, entry: FileEntry])[]
}

const content = z.object({ hash: z.hash('sha256'), size: z.int().nonnegative() })
const entry = content.extend({ type: z.string(), br: content.optional(), gzip: content.optional() })
const message = z.object({
  id: z.uuid(),
  site: z.object({ did: z.string(), name: z.string() }),
  files: z.array(z.tuple([z.string(), entry])).max(MAX_NOTICE_FILES),
})

/** Lets edges fetch a deploy's new files before its first visitor can ask. A lost notice only costs time. */
export class Notices {
  readonly #awaited = new Map<string, () => void>()
  #prepare: ((notice: Notice) => Promise<void>) | undefined

  constructor(private readonly doorbell?: Pick<Doorbell, 'connected' | 'post' | 'listen'>) {
    doorbell?.listen(REPLIES, (id) => this.#awaited.get(id)?.())
  }

  /** Makes this process one of those that publishers wait for. */
  listen(prepare: (notice: Notice) => Promise<void>): void {
    this.#prepare = prepare
    this.doorbell?.listen(NOTICES, (text) => this.#answer(text).catch(() => {}))
  }

  /** Resolves once every edge that heard is ready, or patience has run out. Never rejects. */
  async give(notice: Notice): Promise<void> {
    const id = randomUUID()
    const ready = this.doorbell?.connected ? this.#ask(id, notice) : this.#prepare?.(notice)
    if (ready) await within(PATIENCE_MS, ready).catch(() => {})
    this.#awaited.delete(id)
  }

  async #ask(id: string, notice: Notice): Promise<void> {
    let replies = 0
    let wake = (): void => {}
    this.#awaited.set(id, () => {
      replies++
      wake()
    })
    const heard = (await this.doorbell?.post(NOTICES, JSON.stringify({ id, ...notice }))) ?? 0
    while (replies < heard) {
      await new Promise<void>((resolve) => {
        wake = resolve
      })
    }
  }

  async #answer(text: string): Promise<void> {
    const { id, ...notice } = message.parse(JSON.parse(text))
    await this.#prepare?.(notice).finally(() => this.doorbell?.post(REPLIES, id))
  }
}
