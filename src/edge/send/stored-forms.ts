import { pipeline, Readable, Transform } from 'node:stream'
import { createBrotliDecompress, createGunzip } from 'node:zlib'
import { Unavailable } from '../../async/unavailable.ts'
import { objectOf } from '../../catalog/sites/blob-keys.ts'
import { isCompressible } from '../../site/compressible.ts'
import type { Encoding, FileEntry } from '../../site/files.ts'
import type { ByteRange, ReadOptions } from '../../storage/types.ts'
import type { Body, BodySource, Bytes, HostedSite, NamedObject, Streamed, Tier } from '../hosting.ts'
import type { Form, Forms } from './file-answer.ts'

export const etagOf = (sha256: string): string => `"${sha256.slice(0, 32)}"`

export const streamOf = ({ body }: Body): Readable => (Buffer.isBuffer(body) ? Readable.from([body]) : body)

/** The catalog lists an object that the cold tier lacks, or holds damaged. */
export class ObjectLost extends Unavailable {}

class StoredForm implements Form {
  constructor(
    private readonly bodies: BodySource,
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

/** A file as it was stored. Each form is created on demand, as most are never requested. */
export class StoredForms implements Forms {
  constructor(
    private readonly bodies: BodySource,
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
    return this.entry[encoding] && isCompressible(this.path, this.entry) ? this.#form(encoding) : undefined
  }

  #form(encoding?: Encoding): Form {
    const { key, size, sha256 } = objectOf(this.entry, encoding)
    return new StoredForm(this.bodies, { key, size, sha256, name: this.path })
  }
}

const DECODERS = [
  ['br', createBrotliDecompress],
  ['gzip', createGunzip],
] as const

async function decoded(
  bodies: BodySource,
  path: string,
  entry: FileEntry,
  signal?: AbortSignal,
): Promise<Streamed | undefined> {
  for (const [encoding, decoder] of DECODERS) {
    const found = entry[encoding] && (await bodies.read({ ...objectOf(entry, encoding), name: path }, { signal }))
    if (!found) continue
    return { tier: found.tier, body: pipeline(streamOf(found), decoder(), () => {}) }
  }
  return undefined
}

/** A file that has lost a stored form: its plain bytes from any form that remains, else from the site's source. */
export function recoveredForms(
  bodies: BodySource,
  path: string,
  entry: FileEntry,
  recover: HostedSite['recover'],
): Forms {
  const object = { ...objectOf(entry), name: path }
  async function read(options: ReadOptions): Promise<Body> {
    const stored = await bodies.read(object, options)
    if (stored) return stored
    const { tier, body } = (await decoded(bodies, path, entry, options.signal)) ?? {
      tier: 'pds',
      body: await recover?.(entry),
    }
    if (!body) throw new ObjectLost(`${object.key} is missing from the cold tier, or damaged`)
    return { tier, body: options.range ? slice(body, options.range) : body }
  }
  return { identity: { etag: etagOf(entry.hash), size: entry.size, peek: () => undefined, tier: () => 'cold', read } }
}

/** The last chunk is held back until the source ends, since wrong bytes are only detected then. */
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
