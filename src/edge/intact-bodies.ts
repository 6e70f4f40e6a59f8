import type { Logger } from 'pino'
import { LRU } from 'tiny-lru'
import { WrongBytes } from '../storage/errors.ts'
import type { ReadOptions } from '../storage/types.ts'
import type { Bodies, Body, Bytes, NamedObject, Tier } from './hosting.ts'

const MAX_DAMAGED = 10_000
const RETRY_MS = 60_000

/**
 * Reports a damaged object as missing, so that the file is served from another of its forms. A large one proves
 * damaged only at its end, when that answer has to be cut short, so the damage is remembered for the next.
 */
export class IntactBodies implements Bodies {
  readonly #damaged = new LRU<true>(MAX_DAMAGED, RETRY_MS)

  constructor(
    private readonly bodies: Bodies,
    private readonly log: Logger,
  ) {}

  peek(object: NamedObject): Bytes | undefined {
    return this.bodies.peek(object)
  }

  tierOf(object: NamedObject): Tier {
    return this.bodies.tierOf(object)
  }

  async read(object: NamedObject, options: ReadOptions): Promise<Body | undefined> {
    if (this.#damaged.get(object.key)) return undefined
    try {
      const found = await this.bodies.read(object, options)
      if (found && !Buffer.isBuffer(found.body)) found.body.once('error', (error) => this.#note(object, error))
      return found
    } catch (error) {
      if (!this.#note(object, error)) throw error
      return undefined
    }
  }

  #note({ key }: NamedObject, error: unknown): boolean {
    if (!(error instanceof WrongBytes)) return false
    if (!this.#damaged.get(key)) this.log.error({ key }, 'an object in the cold tier is damaged: run "fenlight verify"')
    this.#damaged.set(key, true)
    return true
  }
}
