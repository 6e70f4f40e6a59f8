import { createHash } from 'node:crypto'
import { pipeline, Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { promisify } from 'node:util'
import { brotliCompress, constants, gzip } from 'node:zlib'
import pLimit from 'p-limit'
import type { FileEntry } from '../site/files.ts'
import { rebase } from '../site/rebase.ts'
import type { ReadOptions } from '../storage/types.ts'
import type { Form, Forms } from './file-answer.ts'
import type { Body, Tier } from './hosting.ts'
import { etagOf } from './stored-forms.ts'
import { Unavailable } from './unavailable.ts'
import { WeightedLru } from './weighted-lru.ts'

const CACHE_BYTES = 32 * 1024 ** 2
/** A larger file is rewritten as it is sent. */
const MAX_CACHED_FILE_BYTES = 2 * 1024 ** 2
const MAX_WAITING = 1000

const toGzip = promisify(gzip)
const toBrotli = promisify(brotliCompress)
const sha256 = (data: string | Buffer): string => createHash('sha256').update(data).digest('hex')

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

async function readRebased(
  source: Form,
  type: string,
  prefix: string,
  options: ReadOptions,
): Promise<Body & { body: Readable }> {
  const { tier, body } = await source.read(options)
  return { tier, body: pipeline(Buffer.isBuffer(body) ? Readable.from([body]) : body, rebase(type, prefix), () => {}) }
}

/** HTML and CSS under path hosting, with the prefix added to their root-relative URLs. */
export class RebasedForms {
  readonly #made = new WeightedLru<Forms>(CACHE_BYTES)
  readonly #making = new Map<string, Promise<Forms>>()
  readonly #turn = pLimit(4)

  /** `source` is the file's plain form. */
  async of(source: Form, entry: FileEntry, prefix: string): Promise<Forms> {
    const key = `${entry.hash} ${entry.type} ${prefix}`
    if (entry.size > MAX_CACHED_FILE_BYTES) {
      const read = ({ signal }: ReadOptions): Promise<Body> => readRebased(source, entry.type, prefix, { signal })
      const tier = (): Tier => source.tier()
      return { identity: { etag: etagOf(sha256(key)), size: undefined, peek: () => undefined, tier, read } }
    }
    const known = this.#made.get(key) ?? this.#making.get(key)
    if (known) return known
    if (this.#making.size >= MAX_WAITING) throw new Unavailable('Too many pages are waiting to be rewritten')
    const making = this.#turn(() => this.#make(key, source, entry, prefix)).finally(() => this.#making.delete(key))
    this.#making.set(key, making)
    return making
  }

  async #make(key: string, source: Form, entry: FileEntry, prefix: string): Promise<Forms> {
    const { tier, body } = await readRebased(source, entry.type, prefix, {})
    const plain = await buffer(body)
    // If compression did not pay for the original, it won't for this.
    const [br, gzipped] = await Promise.all([
      entry.br && toBrotli(plain, { params: { [constants.BROTLI_PARAM_QUALITY]: 5 } }),
      entry.gzip && toGzip(plain),
    ])
    const forms = { identity: formInMemory(plain), br: br && formInMemory(br), gzip: gzipped && formInMemory(gzipped) }
    const from = (tier: Tier): Forms => ({
      identity: forms.identity(tier),
      br: forms.br?.(tier),
      gzip: forms.gzip?.(tier),
    })
    this.#made.set(key, from('hot'), 1024 + plain.length + (br?.length ?? 0) + (gzipped?.length ?? 0))
    return from(tier)
  }
}
