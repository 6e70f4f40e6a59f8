import { randomBytes } from 'node:crypto'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { expect, onTestFinished } from 'vitest'
import { FolderStore, TieredCache } from '../../src/storage/index.ts'
import { tempFolder } from '../support/temp.ts'

export const KIB = 1024
export const MIB = 1024 * KIB
export const NO_HOT = { maxBytes: 0, maxCount: 0 }

export const bytesOf = async (body) => (Buffer.isBuffer(body) ? body : buffer(body))

/** A folder store whose reads can be made to stop part of the way through. */
export class GatedStore extends FolderStore {
  openReads = 0
  #limit = Number.POSITIVE_INFINITY
  #gate = Promise.resolve()

  /** Reads of whole objects wait after this many bytes, until the returned function is called. */
  holdAfter(bytes) {
    let open = () => {}
    this.#limit = bytes
    this.#gate = new Promise((resolve) => {
      open = resolve
    })
    return open
  }

  async read(key, options) {
    const source = await super.read(key, options)
    if (!source || options?.range) return source
    this.openReads++
    source.on('error', () => {})
    const chunks = source[Symbol.asyncIterator]()
    let sent = 0
    const gated = new Readable({
      read: async () => {
        if (sent >= this.#limit) await this.#gate
        const { done, value } = await chunks.next().catch(() => ({ done: true }))
        sent += value?.length ?? 0
        gated.push(done ? null : value)
      },
    })
    return gated.once('close', () => {
      this.openReads--
      source.destroy()
    })
  }
}

/** A cache on real folders, closed when the test ends. */
export async function setUp({ warm = {}, ...options } = {}) {
  const dir = tempFolder()
  const cold = options.cold ?? new GatedStore(tempFolder())
  const errors = []
  const contents = new Map()
  const open = (changes = {}) =>
    TieredCache.open({
      cold,
      hot: { maxBytes: 16 * MIB, maxCount: 1000 },
      warm: warm ? { dir, maxBytes: 64 * MIB, ...warm } : undefined,
      onError: (error) => errors.push(error),
      ...options,
      ...changes,
    })

  const rig = {
    cache: await open(),
    cold,
    dir,
    errors,
    async add(key, size, name) {
      contents.set(key, randomBytes(size))
      return rig.cache.put(key, contents.get(key), name)
    },
    contentOf: (ref) => contents.get(ref.key),
    /** Reads to the end, checks every byte, and gives the tier that answered. */
    async read(ref, range) {
      const { tier, body } = await rig.cache.read(ref, { range })
      const expected = contents.get(ref.key).subarray(range?.start, range && range.end + 1)
      expect((await bytesOf(body)).equals(expected)).toBe(true)
      return tier
    },
    async restart(changes) {
      await rig.cache.close()
      rig.cache = await open(changes)
    },
    warmFiles: () =>
      readdirSync(dir, { recursive: true })
        .filter((path) => /[0-9a-f]{40}-/.test(path))
        .map((path) => join(dir, path)),
  }
  onTestFinished(() => rig.cache.close())
  return rig
}
