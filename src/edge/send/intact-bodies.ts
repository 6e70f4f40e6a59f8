import { WrongBytes } from '../../storage/errors.ts'
import type { ReadOptions } from '../../storage/types.ts'
import type { Body, BodySource, Bytes, NamedObject, Tier } from '../hosting.ts'
import type { LostObjects } from './lost-objects.ts'

/**
 * Treats a damaged object as missing, so that the file is served from another of its forms. Damage to a large object
 * shows only at its end, when that answer has to be cut short, so it is remembered for the next request.
 */
export class IntactBodySource implements BodySource {
  constructor(
    private readonly bodies: BodySource,
    private readonly lostObjects: LostObjects,
  ) {}

  peek(object: NamedObject): Bytes | undefined {
    return this.bodies.peek(object)
  }

  tierOf(object: NamedObject): Tier {
    return this.bodies.tierOf(object)
  }

  async read(object: NamedObject, options: ReadOptions): Promise<Body | undefined> {
    if (this.lostObjects.isDamaged(object.key)) return undefined
    try {
      const found = await this.bodies.read(object, options)
      if (!found) this.lostObjects.note(object.key, 'missing')
      else if (!Buffer.isBuffer(found.body)) found.body.once('error', (error) => this.#note(object, error))
      return found
    } catch (error) {
      if (!this.#note(object, error)) throw error
      return undefined
    }
  }

  #note({ key }: NamedObject, error: unknown): boolean {
    if (!(error instanceof WrongBytes)) return false
    this.lostObjects.note(key, 'damaged')
    return true
  }
}
