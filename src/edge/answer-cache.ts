import type { IncomingMessage } from 'node:http'
import type { Validity } from './validity.ts'
import type { FileAnswer } from './send/file-answer.ts'

const MiB = 1024 ** 2
const MAX_KEY_LENGTH = 512
/** What an entry takes beside its key, its headers and its heads. */
const ENTRY_BYTES = 600

export interface CachedAnswer {
  readonly site: string
  readonly answer: FileAnswer
  readonly dependsOn: readonly Validity[]
}

function keyOf({ method, headers, url = '' }: IncomingMessage): string | undefined {
  if (method !== 'GET' && method !== 'HEAD') return undefined
  const query = url.indexOf('?')
  return `${headers.host} ${query < 0 ? url : url.slice(0, query)}`
}

const isFresh = (validity: Validity): boolean => !validity.stale
const sizeOf = (key: string, { answer }: CachedAnswer): number => ENTRY_BYTES + key.length + answer.size

/**
 * Which file answered a host and path, as they were sent, so that the next such request skips routing.
 * The oldest goes first, however popular: routing it once more costs less than noting every hit.
 */
export class AnswerCache {
  readonly #answers = new Map<string, CachedAnswer>()
  /** Kept, as a new iterator would first walk past all that was deleted. */
  #oldest: Iterator<string, undefined> | undefined
  #bytes = 0

  constructor(private readonly maxBytes = 128 * MiB) {}

  get(request: IncomingMessage): CachedAnswer | undefined {
    const key = keyOf(request)
    const found = key === undefined ? undefined : this.#answers.get(key)
    return found?.dependsOn.every(isFresh) ? found : undefined
  }

  set(request: IncomingMessage, entry: CachedAnswer): void {
    const key = keyOf(request)
    if (key === undefined || key.length > MAX_KEY_LENGTH) return
    this.#forget(key)
    this.#answers.set(key, entry)
    entry.answer.onGrowth = this.#grow
    this.#grow(sizeOf(key, entry))
  }

  readonly #grow = (bytes: number): void => {
    this.#bytes += bytes
    while (this.#bytes > this.maxBytes) {
      this.#oldest ??= this.#answers.keys()
      this.#forget(this.#oldest.next().value ?? '')
    }
  }

  #forget(key: string): void {
    const entry = this.#answers.get(key)
    if (!entry) return
    this.#answers.delete(key)
    this.#bytes -= sizeOf(key, entry)
    entry.answer.onGrowth = undefined
  }
}
