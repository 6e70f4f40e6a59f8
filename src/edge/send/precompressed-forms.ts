import { createHash } from 'node:crypto'
import { pipeline, type Readable, Transform } from 'node:stream'
import { createBrotliDecompress, createGunzip } from 'node:zlib'
import { Gate } from '../../async/gate.ts'
import { Unavailable } from '../../async/unavailable.ts'
import type { Encoding } from '../../site/files.ts'
import type { Streamed } from '../hosting.ts'
import type { Form, Forms } from './file-answer.ts'
import { etagOf, streamOf } from './stored-forms.ts'

/** A file may decode to this many bytes, or to this many times its size, whichever is more. */
const MAX_DECODED = { bytes: 256 * 1024 ** 2, ratio: 20 }
/** Each decoder may hold 16 MiB for as long as its visitor reads. */
const BROTLI_DECODERS = 16
/** So that one site's stalled readers leave decoders for the others. */
const BROTLI_DECODERS_PER_SITE = 4
const MAX_WAIT_MS = 10_000
const chunkSize = 64 * 1024

/** Not the blob's own ETag, or a browser that got the file before its encoding was declared would keep that copy. */
const etagFor = ({ etag }: Form, coding: string): string =>
  etagOf(createHash('sha256').update(`${etag} ${coding}`).digest('hex'))

function atMost(limit: number): Transform {
  let size = 0
  return new Transform({
    transform(chunk: Buffer, _encoding, done): void {
      size += chunk.length
      if (size > limit) done(new Error(`A compressed file decodes to more than ${limit} bytes`))
      else done(null, chunk)
    },
  })
}

async function readDecoded(stored: Form, encoding: Encoding, signal?: AbortSignal): Promise<Streamed> {
  const found = await stored.read({ signal })
  const decoder = (encoding === 'br' ? createBrotliDecompress : createGunzip)({ chunkSize })
  const limit = Math.max(MAX_DECODED.bytes, MAX_DECODED.ratio * (stored.size ?? 0))
  const body: Readable = pipeline(streamOf(found), decoder, atMost(limit), () => {})
  return { tier: found.tier, body }
}

/** Files that the build compressed. They are sent as they are, or decoded for a client that does not accept that. */
export class PrecompressedForms {
  readonly #brotliDecoders = new Gate(BROTLI_DECODERS)
  readonly #sites = new Map<string, { readonly gate: Gate; requests: number }>()

  /** `stored` is the file's own bytes. */
  of(site: string, stored: Form, encoding: Encoding): Forms {
    const tier: Form['tier'] = () => stored.tier()
    const encoded: Form = {
      etag: etagFor(stored, encoding),
      size: stored.size,
      peek: () => stored.peek(),
      tier,
      read: (options) => stored.read(options),
    }
    const identity: Form = {
      etag: etagFor(stored, `decoded ${encoding}`),
      size: undefined,
      peek: () => undefined,
      tier,
      read: ({ signal }) =>
        encoding === 'br' ? this.#readBrotli(site, stored, signal) : readDecoded(stored, 'gzip', signal),
    }
    return { identity, [encoding]: encoded }
  }

  async #readBrotli(site: string, stored: Form, signal: AbortSignal | undefined): Promise<Streamed> {
    const share = this.#sites.get(site) ?? { gate: new Gate(BROTLI_DECODERS_PER_SITE), requests: 0 }
    this.#sites.set(site, share)
    share.requests++
    const entered: Gate[] = []
    const release = (): void => {
      for (const gate of entered) gate.leave()
      if (--share.requests === 0) this.#sites.delete(site)
    }
    try {
      const deadline = AbortSignal.timeout(MAX_WAIT_MS)
      for (const gate of [share.gate, this.#brotliDecoders]) {
        await gate.enter(deadline).catch(() => {
          throw new Unavailable('Too many files are being decoded for clients that do not accept Brotli')
        })
        entered.push(gate)
      }
      const found = await readDecoded(stored, 'br', signal)
      found.body.once('close', release)
      return found
    } catch (error) {
      release()
      throw error
    }
  }
}
