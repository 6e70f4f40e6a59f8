import type { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { inParallel } from '../async/parallel.ts'
import { onAbort } from '../async/timeouts.ts'
import { chunksOf, lengthOf, sizeOf } from './body.ts'
import { WrongBytes } from './errors.ts'
import { answerOf, S3Connection, type S3Options } from './s3-connection.ts'
import { Throttled } from './s3-throttling.ts'
import { eraseVersions } from './s3-versions.ts'
import type { ByteRange, ColdReadOptions, ColdStore, Erased, ObjectBody } from './types.ts'

const PART_BYTES = 8 * 1024 * 1024
const MAX_PARTS = 10_000
const PARTS_AT_ONCE = 3
const DELETES_AT_ONCE = 16
/** Some servers are silent while they join the parts of a large object. */
const COMPLETE_TIMEOUT_MS = 120_000

type Target = { Bucket: string; Key: string }

/** A cold tier in an S3 bucket. The AWS SDK is loaded by the first call. */
export class S3Store implements ColdStore {
  readonly #connection: S3Connection
  readonly #bucket: string
  readonly #prefix: string

  constructor(options: S3Options) {
    this.#connection = new S3Connection(options)
    this.#bucket = options.bucket
    this.#prefix = options.prefix ? options.prefix.replace(/\/?$/, '/') : ''
  }

  async put(key: string, body: ObjectBody, signal?: AbortSignal): Promise<void> {
    const target = this.#target(key)
    if (sizeOf(body) > PART_BYTES) return this.#putInParts(target, body, signal)
    const Body = await readPart(body, { start: 0, end: sizeOf(body) - 1 })
    await this.#connection.longRequest(async (s3, call) => {
      try {
        await s3.putObject({ ...target, Body }, call)
      } catch (error) {
        // R2 refuses a key that was written in the last second, most likely by another deploy of the same file.
        if (!(error instanceof Throttled && (await this.#holds(key, Body, signal)))) throw error
      }
    }, signal)
  }

  async read(key: string, { range, signal, patient }: ColdReadOptions = {}): Promise<Readable | undefined> {
    const request = { ...this.#target(key), Range: range && `bytes=${range.start}-${range.end}` }
    const method = patient ? 'requestWithBackOff' : 'request'
    const answer = await this.#connection[method]((s3, call) => s3.getObject(request, call), signal).catch((error) => {
      if (answerOf(error).code !== 'NoSuchKey') throw error
    })
    if (!answer) return undefined
    const body = this.#connection.watch(answer.Body as Readable)
    if (range && !answer.ContentRange?.startsWith(`bytes ${range.start}-`)) {
      body.destroy()
      throw new WrongBytes(key)
    }
    const stopListening = onAbort(signal, () => body.destroy(signal?.reason))
    return body.on('error', () => {}).once('close', stopListening)
  }

  async *list(prefix: string): AsyncGenerator<{ key: string; size: number }> {
    for await (const page of this.#pages(prefix)) yield* page
  }

  async deletePrefix(prefix: string): Promise<number> {
    return (await this.#delete(prefix)).count
  }

  async erasePrefix(prefix: string): Promise<Erased> {
    const { count, bytes, isVersioned } = await this.#delete(prefix)
    // If nothing was listed, an erasure that was cut off may have hidden the objects already.
    if (count > 0 && !isVersioned) return { freedBytes: bytes, retainedBytes: 0 }
    const erased = await eraseVersions(this.#connection, { Bucket: this.#bucket, Prefix: this.#prefix + prefix })
    return erased ?? { freedBytes: 0, retainedBytes: bytes }
  }

  async sweep(olderThan: Date): Promise<void> {
    const Bucket = this.#bucket
    let from: { KeyMarker?: string; UploadIdMarker?: string } | undefined = {}
    while (from) {
      const page = await this.#connection.longRequest((s3) =>
        s3.listMultipartUploads({ Bucket, Prefix: this.#prefix, ...from }),
      )
      for (const { Key, UploadId, Initiated } of page.Uploads ?? []) {
        if (!Initiated || Initiated >= olderThan) continue
        await this.#connection
          .longRequest((s3) => s3.abortMultipartUpload({ Bucket, Key, UploadId }))
          .catch((error) => {
            if (answerOf(error).code !== 'NoSuchUpload') throw error
          })
      }
      const more: boolean = Boolean(page.IsTruncated && page.NextKeyMarker)
      from = more ? { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker } : undefined
    }
  }

  async check({ patient }: Pick<ColdReadOptions, 'patient'> = {}): Promise<void> {
    await this.#connection[patient ? 'requestWithBackOff' : 'request']((s3, call) =>
      s3.headBucket({ Bucket: this.#bucket }, call),
    )
  }

  /** Creates the bucket if it is absent. Safe when several processes do so at once. */
  async ensureBucket(): Promise<void> {
    try {
      await this.check()
    } catch (error) {
      if (answerOf(error).status !== 404) throw error
      await this.#connection
        .longRequest((s3) => s3.createBucket({ Bucket: this.#bucket }))
        .catch((failure) => {
          if (answerOf(failure).status !== 409) throw failure
          return this.check()
        })
    }
  }

  close(): void {
    this.#connection.close()
  }

  #target(key: string): Target {
    return { Bucket: this.#bucket, Key: this.#prefix + key }
  }

  /** False also if that can't be found out. */
  async #holds(key: string, bytes: Buffer, signal: AbortSignal | undefined): Promise<boolean> {
    try {
      // One byte more, which only a longer object has.
      const range = bytes.length > 0 ? { start: 0, end: bytes.length } : undefined
      const stored = await this.read(key, { range, signal })
      return stored !== undefined && bytes.equals(await buffer(stored))
    } catch {
      return false
    }
  }

  /** In a versioned bucket this only hides the objects, behind delete markers. */
  async #delete(prefix: string): Promise<{ count: number; bytes: number; isVersioned: boolean }> {
    const deleted = { count: 0, bytes: 0, isVersioned: false }
    // One by one, because a batch needs a checksum header on which S3-compatible servers don't agree.
    for await (const page of this.#pages(prefix)) {
      await inParallel(page, DELETES_AT_ONCE, async ({ key, size }) => {
        const { DeleteMarker } = await this.#connection.longRequest((s3) => s3.deleteObject(this.#target(key)))
        deleted.count++
        deleted.bytes += size
        if (DeleteMarker) deleted.isVersioned = true
      })
    }
    return deleted
  }

  async *#pages(prefix: string): AsyncGenerator<{ key: string; size: number }[]> {
    let ContinuationToken: string | undefined
    do {
      const page = await this.#connection.longRequest((s3) =>
        s3.listObjectsV2({ Bucket: this.#bucket, Prefix: this.#prefix + prefix, ContinuationToken }),
      )
      yield (page.Contents ?? []).map(({ Key = '', Size = 0 }) => ({ key: Key.slice(this.#prefix.length), size: Size }))
      ContinuationToken = page.NextContinuationToken
    } while (ContinuationToken)
  }

  async #putInParts(target: Target, body: ObjectBody, signal?: AbortSignal): Promise<void> {
    const { UploadId } = await this.#connection.longRequest(
      (s3, call) => s3.createMultipartUpload(target, call),
      signal,
    )
    const upload = { ...target, UploadId }
    try {
      const Parts = await inParallel(partsOf(sizeOf(body)), PARTS_AT_ONCE, async (range, index) => {
        const part = { ...upload, PartNumber: index + 1, Body: await readPart(body, range) }
        const { ETag } = await this.#connection.longRequest((s3, call) => s3.uploadPart(part, call), signal)
        return { ETag, PartNumber: part.PartNumber }
      })
      await this.#connection.requestWithBackOff(
        (s3, call) => s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } }, call),
        signal,
        COMPLETE_TIMEOUT_MS,
      )
    } catch (error) {
      // If this fails too, `sweep` finds the upload later.
      await this.#connection.request((s3, call) => s3.abortMultipartUpload(upload, call)).catch(() => {})
      throw error
    }
  }
}

function partsOf(size: number): ByteRange[] {
  const length = Math.max(PART_BYTES, Math.ceil(size / MAX_PARTS))
  return Array.from({ length: Math.ceil(size / length) }, (_, index) => ({
    start: index * length,
    end: Math.min(size, (index + 1) * length) - 1,
  }))
}

/** A part is held in memory because the SDK can retry a buffer, and not a stream. */
async function readPart(body: ObjectBody, range: ByteRange): Promise<Buffer> {
  if (Buffer.isBuffer(body)) return body.subarray(range.start, range.end + 1)
  const part = Buffer.allocUnsafe(lengthOf(range))
  let filled = 0
  for await (const chunk of chunksOf(body, range)) {
    part.set(chunk, filled)
    filled += chunk.length
  }
  return part
}
