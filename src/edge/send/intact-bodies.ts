import { WrongBytes } from '../../storage/errors.ts'
import type { ReadOptions } from '../../storage/types.ts'
import type { Bodies, Body, Bytes, NamedObject, Tier } from '../hosting.ts'
import type { Losses } from './lost-objects.ts'

/**
 * Reports a damaged object as missing, so that the file is served from another of its forms. A large one proves
 * damaged only at its end, when that answer has to be cut short, so the damage is remembered for the next.
 */
export class IntactBodies implements Bodies {
  constructor(
    private readonly bodies: Bodies,
    private readonly losses: Losses,
  ) {}

  peek(object: NamedObject): Bytes | undefined {
    return this.bodies.peek(object)
  }

  tierOf(object: NamedObject): Tier {
    return this.bodies.tierOf(object)
  }

  async read(object: NamedObject, options: ReadOptions): Promise<Body | undefined> {
    if (this.losses.isDamaged(object.key)) return undefined
    try {
      const found = await this.bodies.read(object, options)
      if (!found) this.losses.note(object.key, 'missing')
      else if (!Buffer.isBuffer(found.body)) found.body.once('error', (error) => this.#note(object, error))
      return found
    } catch (error) {
      if (!this.#note(object, error)) throw error
      return undefined
    }
  }

  #note({ key }: NamedObject, error: unknown): boolean {
    if (!(error instanceof WrongBytes)) return false
    this.losses.note(key, 'damaged')
    return true
  }
}
