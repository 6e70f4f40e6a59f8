import { pipeline, type Readable, Transform } from 'node:stream'
import { type Encoding, objectOf } from '../catalog/blob-keys.ts'
import { isCompressible } from '../site/content-type.ts'
import type { FileEntry } from '../site/files.ts'
import type { ByteRange, ReadOptions } from '../storage/types.ts'
import type { Form, Forms } from './file-answer.ts'
import type { Bodies, Body, Hosted, NamedObject, Tier } from './hosting.ts'
import { Unavailable } from './unavailable.ts'

export const etagOf = (sha256: string): string => `"${sha256.slice(0, 32)}"`

/** The catalog lists an object that the cold tier lacks. */
export class ObjectLost extends Unavailable {}

class StoredForm implements Form {
  readonly etag: string
  readonly size: number

  constructor(
    private readonly bodies: Bodies,
    private readonly object: NamedObject,
  ) {
    this.etag = etagOf(object.sha256)
    this.size = object.size
  }

  peek(): Buffer | undefined {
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

/** A file as publishing stored it. */
export function storedForms(bodies: Bodies, path: string, entry: FileEntry): Forms {
  const form = (encoding?: Encoding): Form => new StoredForm(bodies, { ...objectOf(entry, encoding), name: path })
  if (!isCompressible(entry.type)) return { identity: form() }
  return { identity: form(), br: entry.br && form('br'), gzip: entry.gzip && form('gzip') }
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
