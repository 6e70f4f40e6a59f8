import type { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { inParallel } from '../../async/parallel.ts'
import { inTurns } from '../../async/turns.ts'
import { blobKey } from '../../catalog/sites/blob-keys.ts'
import { typeNeedsSignature } from '../../site/content-type.ts'
import type { Encoding, Encodings } from '../../site/files.ts'
import { SIGNATURE_BYTES, type Signature, signatureOf } from '../../site/signature.ts'
import type { ByteRange, ColdStore } from '../../storage/types.ts'
import { type Draft, type DraftFile, isSpooled } from '../draft.ts'
import { isBrotli } from './is-brotli.ts'

const READS_AT_ONCE = 16
/** Each may take 16 MiB. */
const DECODERS_AT_ONCE = 4

type Content = DraftFile['content']

/**
 * The signatures of a deploy's files. Most were recorded when the bytes arrived. The bytes are read only to detect
 * Brotli, and for an old blob that has no recorded signature.
 */
export class Signatures {
  /** What was found by reading, by hash. The catalog keeps it for the next deploy. */
  readonly learned = new Map<string, Signature>()

  constructor(
    private readonly files: Draft['files'],
    private readonly cold: Pick<ColdStore, 'read'>,
    private readonly signal: AbortSignal | undefined,
  ) {}

  of({ hash, signature }: Content): Signature | undefined {
    return this.learned.get(hash) ?? signature ?? undefined
  }

  /** Reads the unknown signatures that could affect a file's type. */
  async learnForTypes(): Promise<void> {
    const unknown: Content[] = []
    await inTurns(this.files, ([path, { content }]) => {
      if (!isSpooled(content) && !this.of(content) && typeNeedsSignature(path, content.utf8)) unknown.push(content)
    })
    await inParallel(unknown, READS_AT_ONCE, (content) => this.#readStart(content))
  }

  /** Keeps only the claimed encodings that match the files' bytes. */
  async confirm(claims: Encodings): Promise<Encodings> {
    const claimed: Record<Encoding, Content[]> = { br: [], gzip: [] }
    await inTurns(claims, ([path, encoding]) => {
      const content = this.files.get(path)?.content
      if (content && this.of(content) !== encoding) claimed[encoding].push(content)
    })
    await inParallel(claimed.gzip, READS_AT_ONCE, (content) => this.#readStart(content))
    await inParallel(claimed.br, DECODERS_AT_ONCE, (content) => this.#tryBrotli(content))
    const confirmed = new Map<string, Encoding>()
    await inTurns(claims, ([path, encoding]) => {
      const content = this.files.get(path)?.content
      if (content && this.of(content) === encoding) confirmed.set(path, encoding)
    })
    return confirmed
  }

  async #readStart(content: Content): Promise<void> {
    if (this.of(content)) return
    const start = await this.#open(content, { start: 0, end: Math.min(content.size, SIGNATURE_BYTES) - 1 })
    if (start) this.learned.set(content.hash, signatureOf(await buffer(start)))
  }

  async #tryBrotli(content: Content): Promise<void> {
    if ((this.of(content) ?? 'none') !== 'none') return
    const bytes = await this.#open(content)
    if (bytes && (await isBrotli(bytes, content.size))) this.learned.set(content.hash, 'br')
  }

  /** Undefined if it is empty or lost. */
  async #open(content: Content, range?: ByteRange): Promise<Readable | undefined> {
    const { cold, signal } = this
    signal?.throwIfAborted()
    if (content.size === 0) return undefined
    return isSpooled(content) ? content.open(range) : cold.read(blobKey(content.hash), { range, signal, patient: true })
  }
}
