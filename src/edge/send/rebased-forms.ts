import { createHash } from 'node:crypto'
import { pipeline, type Readable } from 'node:stream'
import { promisify } from 'node:util'
import { brotliCompress, constants, createGzip, gzip } from 'node:zlib'
import pLimit from 'p-limit'
import { SingleFlight } from '../../async/single-flight.ts'
import { nextTurn } from '../../async/turns.ts'
import { Unavailable } from '../../async/unavailable.ts'
import { WeightedLru } from '../../async/weighted-lru.ts'
import type { FileEntry } from '../../site/files.ts'
import { rebase } from '../../site/rebase.ts'
import type { Streamed, Tier } from '../hosting.ts'
import type { Form, Forms } from './file-answer.ts'
import { etagOf, streamOf } from './stored-forms.ts'

const MiB = 1024 ** 2
const CACHE_BYTES = 32 * MiB
/** A file that is larger, before or after, is rewritten as it is sent. */
const MAX_CACHED_BYTES = 4 * MiB
const LARGE_BYTES = MiB / 4
const SLICE_BYTES = 32 * 1024
const ENTRY_BYTES = 1024
const MAX_WAITING = 1000
/** Part of a streamed form's ETag. Raise it when the rewriting changes. */
const VERSION = 2

const toGzip = promisify(gzip)
const toBrotli = promisify(brotliCompress)
const sha256 = (data: string | Buffer): string => createHash('sha256').update(data).digest('hex')

/** A file, and the prefix that its URLs get. */
interface Job {
  readonly key: string
  /** The file's plain form. */
  readonly source: Form
  readonly entry: FileEntry
  readonly prefix: string
}

function formInMemory(bytes: Buffer): (tier: Tier) => Form {
  const etag = etagOf(sha256(bytes))
  return (tier) => ({
    etag,
    size: bytes.length,
    peek: () => ({ tier, body: bytes }),
    tier: () => tier,
    read: async ({ range }) => ({ tier, body: range ? bytes.subarray(range.start, range.end + 1) : bytes }),
  })
}

/** Rewriting is work for the event loop, so each slice waits its turn. */
async function* inSlices(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += SLICE_BYTES) {
      await nextTurn()
      yield chunk.subarray(at, at + SLICE_BYTES)
    }
  }
}

async function readRebased({ source, entry, prefix }: Job, signal?: AbortSignal): Promise<Streamed> {
  const found = await source.read({ signal })
  return { tier: found.tier, body: pipeline(streamOf(found), inSlices, rebase(entry.type, prefix), () => {}) }
}

/** With gzip only: a Brotli stream takes megabytes for each visitor. */
function streamedForms(job: Job): Forms {
  const form = (name: string, encode: (plain: Readable) => Readable): Form => ({
    etag: etagOf(sha256(`${VERSION} ${job.key} ${name}`)),
    size: undefined,
    peek: () => undefined,
    tier: () => job.source.tier(),
    read: async ({ signal }) => {
      const { tier, body } = await readRebased(job, signal)
      return { tier, body: encode(body) }
    },
  })
  return {
    identity: form('identity', (plain) => plain),
    gzip:
      (job.entry.encoding ?? job.entry.gzip) &&
      form('gzip', (plain) => pipeline(plain, createGzip({ level: 3 }), () => {})),
  }
}

/** Undefined if it is too large to cache. */
async function readWhole(body: Readable): Promise<Buffer | undefined> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of body) {
    size += chunk.length
    if (size > MAX_CACHED_BYTES) return undefined
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}

/** HTML and CSS under path hosting, with the prefix added to their root-relative URLs. */
export class RebasedForms {
  /** Null for a file that grows too large. */
  readonly #made = new WeightedLru<Forms | null>(CACHE_BYTES)
  readonly #making = new SingleFlight<Forms | null>()
  /** Two queues, so that a page never waits behind another site's large files. */
  readonly #smallQueue = pLimit(4)
  readonly #largeQueue = pLimit(2)

  /** `source` is the file's plain form. */
  async of(source: Form, entry: FileEntry, prefix: string): Promise<Forms> {
    const key = [entry.hash, entry.type, prefix, entry.encoding ?? []].flat().join(' ')
    const job = { key, source, entry, prefix }
    return (entry.size <= MAX_CACHED_BYTES && (await this.#cached(job))) || streamedForms(job)
  }

  async #cached(job: Job): Promise<Forms | null> {
    const { key, entry } = job
    const known = this.#making.pending(key) ?? this.#made.get(key)
    if (known !== undefined) return known
    const queue = entry.size > LARGE_BYTES ? this.#largeQueue : this.#smallQueue
    if (queue.pendingCount >= MAX_WAITING) throw new Unavailable('Too many pages are waiting to be rewritten')
    return this.#making.run(() => queue(() => this.#make(job)), key)
  }

  async #make(job: Job): Promise<Forms | null> {
    const { tier, body } = await readRebased(job)
    const plain = await readWhole(body)
    if (!plain) {
      this.#made.set(job.key, null, ENTRY_BYTES)
      return null
    }
    // If compression did not pay for the original, it won't for this.
    const [br, gzipped] = await Promise.all([
      (job.entry.encoding ?? job.entry.br) && toBrotli(plain, { params: { [constants.BROTLI_PARAM_QUALITY]: 5 } }),
      (job.entry.encoding ?? job.entry.gzip) && toGzip(plain),
    ])
    const forms = { identity: formInMemory(plain), br: br && formInMemory(br), gzip: gzipped && formInMemory(gzipped) }
    const from = (tier: Tier): Forms => ({
      identity: forms.identity(tier),
      br: forms.br?.(tier),
      gzip: forms.gzip?.(tier),
    })
    this.#made.set(job.key, from('hot'), ENTRY_BYTES + plain.length + (br?.length ?? 0) + (gzipped?.length ?? 0))
    return from(tier)
  }
}
