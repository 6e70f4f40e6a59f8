import { pipeline, type Readable, Transform } from 'node:stream'
import { type Encoding, objectOf } from '../catalog/blob-keys.ts'
import { isCompressible } from '../site/content-type.ts'
import type { FileEntry } from '../site/files.ts'
import type { ByteRange, ReadOptions } from '../storage/types.ts'
import type { Form, Forms } from './file-answer.ts'
import type { Bodies, Body, Bytes, Hosted, NamedObject, Tier } from './hosting.ts'
import { Unavailable } from './unavailable.ts'

export const etagOf = (sha256: string): string => `"${sha256.slice(0, 32)}"`

/** The catalog lists an object that the cold tier lacks. */
export class ObjectLost extends Unavailable {}

class StoredForm implements Form {
  constructor(
    private readonly bodies: Bodies,
    private readonly object: NamedObject,
  ) {}

  get etag(): string {
    return etagOf(this.object.sha256)
  }

  get size(): number {
    return this.object.size
  }

  peek(): Bytes | undefined {
    return this.bodies.peek(this.object)
  }

  tier(): Tier {
    return this.bodies.tierOf(this.object)
  }

  async read(options: ReadOptions): Promise<Body> {
    const found = await this.bodies.read(this.object, options)
    if (!found) throw new ObjectLost(`${this.object.key} is missing from the cold tier`)
    return found
  }
}

/** A file as publishing stored it. A form is made when it is asked for, as most never are. */
export class StoredForms implements Forms {
  constructor(
    private readonly bodies: Bodies,
    private readonly path: string,
    private readonly entry: FileEntry,
  ) {}

  get identity(): Form {
    return this.#form()
  }

  get br(): Form | undefined {
    return this.#encoded('br')
  }

  get gzip(): Form | undefined {
    return this.#encoded('gzip')
  }

  #encoded(encoding: Encoding): Form | undefined {
    return this.entry[encoding] && isCompressible(this.entry.type) ? this.#form(encoding) : undefined
  }

  #form(encoding?: Encoding): Form {
    const { key, size, sha256 } = objectOf(this.entry, encoding)
    return new StoredForm(this.bodies, { key, size, sha256, name: this.path })
  }
}

/** A file whose stored forms are lost: its plain bytes from storage if they remain, else from the site's source. */
export function recoveredForms(bodies: Bodies, path: string, entry: FileEntry, recover: Hosted['recover']): Forms {
  const object = { ...objectOf(entry), name: path }
  async function read(options: ReadOptions): Promise<Body> {
    const stored = await bodies.read(object, options)
    if (stored) return stored
    const whole = await recover?.(entry)
    if (!whole) throw new ObjectLost(`${object.key} is missing from the cold tier`)
    return { tier: 'pds', body: options.range ? slice(whole, options.range) : whole }
  }
  return { identity: { etag: etagOf(entry.hash), size: entry.size, peek: () => undefined, tier: () => 'cold', read } }
}

/** The last chunk waits for the source's end, by which time wrong bytes would have made it fail. */
function slice(source: Readable, { start, end }: ByteRange): Readable {
  let offset = 0
  let held: Buffer | undefined
  const part = new Transform({
    transform(chunk: Buffer, _encoding, done): void {
      const wanted = chunk.subarray(Math.max(start - offset, 0), Math.max(end + 1 - offset, 0))
      offset += chunk.length
      const ready = wanted.length > 0 ? held : undefined
      if (wanted.length > 0) held = wanted
      done(null, ready)
    },
    flush: (done): void => done(null, held),
  })
  return pipeline(source, part, () => {})
}
