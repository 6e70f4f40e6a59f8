import { randomUUID } from 'node:crypto'
import { z } from 'zod'
import { within } from '../../async/timeouts.ts'
import type { FileEntry } from '../../site/files.ts'
import type { SiteId } from '../../site/site-id.ts'
import type { PubSub } from './pub-sub.ts'

export const PREWARM_REQUESTS = 'fenlight:notice-v1'
export const PREWARM_REPLIES = 'fenlight:notice-reply-v1'
/** The longest that a deploy is held back for the edges. */
const MAX_WAIT_MS = 2000
/** Redis drops a subscriber that falls a few megabytes behind. */
export const MAX_PREWARM_FILES = 2000

/** Files that are stored, and are about to go live. */
export interface PrewarmRequest {
  readonly site: SiteId
  readonly files: readonly (readonly [path: string, entry: FileEntry])[]
}

const content = z.object({ hash: z.hash('sha256'), size: z.int().nonnegative() })
const entry = content.extend({ type: z.string(), br: content.optional(), gzip: content.optional() })
const message = z.object({
  id: z.uuid(),
  site: z.object({ did: z.string(), name: z.string() }),
  files: z.array(z.tuple([z.string(), entry])).max(MAX_PREWARM_FILES),
})

/** Lets edges fetch a deploy's new files before its first visitor can ask. A lost request only costs time. */
export class PrewarmChannel {
  readonly #awaited = new Map<string, () => void>()
  #prepare: ((request: PrewarmRequest) => Promise<void>) | undefined

  constructor(private readonly pubSub?: Pick<PubSub, 'connected' | 'publish' | 'subscribe'>) {
    pubSub?.subscribe(PREWARM_REPLIES, (id) => this.#awaited.get(id)?.())
  }

  /** Makes this process one of those that publishers wait for. */
  listen(prepare: (request: PrewarmRequest) => Promise<void>): void {
    this.#prepare = prepare
    this.pubSub?.subscribe(PREWARM_REQUESTS, (text) => this.#answer(text).catch(() => {}))
  }

  /** Resolves once every edge that got the request is ready, or the wait has timed out. Never rejects. */
  async request(request: PrewarmRequest): Promise<void> {
    const id = randomUUID()
    const ready = this.pubSub?.connected ? this.#ask(id, request) : this.#prepare?.(request)
    if (ready) await within(MAX_WAIT_MS, ready).catch(() => {})
    this.#awaited.delete(id)
  }

  async #ask(id: string, request: PrewarmRequest): Promise<void> {
    let replies = 0
    let wake = (): void => {}
    this.#awaited.set(id, () => {
      replies++
      wake()
    })
    const receivers = (await this.pubSub?.publish(PREWARM_REQUESTS, JSON.stringify({ id, ...request }))) ?? 0
    while (replies < receivers) {
      await new Promise<void>((resolve) => {
        wake = resolve
      })
    }
  }

  async #answer(text: string): Promise<void> {
    const { id, ...request } = message.parse(JSON.parse(text))
    await this.#prepare?.(request).finally(() => this.pubSub?.publish(PREWARM_REPLIES, id))
  }
}
