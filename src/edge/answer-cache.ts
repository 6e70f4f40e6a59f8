import type { IncomingMessage } from 'node:http'
import type { FileAnswer } from './send/file-answer.ts'
import type { Validity } from './validity.ts'

const MiB = 1024 ** 2
const MAX_KEY_LENGTH = 512
/** The memory that an entry takes, not counting its key, headers and heads. */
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
 * The file that answered each host and path, so that the next such request skips routing. Eviction is first in, first
 * out: routing a popular path again costs less than tracking every hit.
 */
export class AnswerCache {
  readonly #answers = new Map<string, CachedAnswer>()
  /** Reused, since a new iterator would first skip over every deleted entry. */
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
