import type { IncomingMessage } from 'node:http'
import type { FileAnswer } from './file-answer.ts'
import type { Validity } from './lookups.ts'

/** An answer takes about 1 KiB. */
const MAX_ANSWERS = 120_000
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
 * The oldest goes first, however popular: routing it once more costs less than noting every hit.
 */
export class RememberedAnswers {
  readonly #answers = new Map<string, RememberedAnswer>()
  /** Kept, as a new iterator would first walk past all that was deleted. */
  #oldest: Iterator<string, undefined> | undefined

  recall(request: IncomingMessage): RememberedAnswer | undefined {
    const key = keyOf(request)
    const found = key === undefined ? undefined : this.#answers.get(key)
    return found?.basis.every(isFresh) ? found : undefined
  }

  remember(request: IncomingMessage, answer: RememberedAnswer): void {
    const key = keyOf(request)
    if (key === undefined || key.length > MAX_KEY_LENGTH) return
    if (this.#answers.set(key, answer).size <= MAX_ANSWERS) return
    this.#oldest ??= this.#answers.keys()
    this.#answers.delete(this.#oldest.next().value ?? key)
  }
}
