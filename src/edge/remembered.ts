import type { IncomingMessage } from 'node:http'
import type { FileAnswer } from './file-answer.ts'
import type { Validity } from './lookups.ts'

/** Two generations of this many are kept. An answer takes about 2 KiB. */
const GENERATION = 15_000
const MAX_KEY_LENGTH = 512

export interface RememberedAnswer {
  readonly site: string
  readonly answer: FileAnswer
  readonly basis: readonly Validity[]
}

function keyOf({ method, headers, url = '' }: IncomingMessage): string | undefined {
  if (method !== 'GET' && method !== 'HEAD') return undefined
  const query = url.indexOf('?')
  return `${headers.host} ${query < 0 ? url : url.slice(0, query)}`
}

const isFresh = (validity: Validity): boolean => !validity.stale

/**
 * Which file answered a host and path, as they were sent, so that the next such request skips routing.
 * Two plain maps approximate an LRU without the bookkeeping on every hit.
 */
export class RememberedAnswers {
  #recent = new Map<string, RememberedAnswer>()
  #older = new Map<string, RememberedAnswer>()

  recall(request: IncomingMessage): RememberedAnswer | undefined {
    const key = keyOf(request)
    if (key === undefined) return undefined
    const recent = this.#recent.get(key)
    const found = recent ?? this.#older.get(key)
    if (!found?.basis.every(isFresh)) return undefined
    if (!recent) this.#set(key, found)
    return found
  }

  remember(request: IncomingMessage, answer: RememberedAnswer): void {
    const key = keyOf(request)
    if (key !== undefined && key.length <= MAX_KEY_LENGTH) this.#set(key, answer)
  }

  #set(key: string, answer: RememberedAnswer): void {
    if (this.#recent.size >= GENERATION) {
      this.#older = this.#recent
      this.#recent = new Map()
    }
    this.#recent.set(key, answer)
  }
}
