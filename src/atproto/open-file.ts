import { Readable } from 'node:stream'
import { createGunzip } from 'node:zlib'
import { formatBytes } from '../site/bytes.ts'
import { Refusal } from '../site/refusal.ts'
import { type Bytes, peek, sha256Of, through, verified } from './byte-streams.ts'
import { AccountGone, excerpt, XrpcRefusal } from './errors.ts'
import { gzipRule, maxStoredBytes, type PdsFile } from './pds-file.ts'
import type { Abortable, Repos } from './repos.ts'

const GZIP_MAGIC = '\x1f\x8b\x08'
const GZIP_MAGIC_IN_BASE64 = 'H4sI'
/** The shortest gzip stream is 27 characters of base64. */
const ALL_BASE64_OF_GZIP = /^H4sI[A-Za-z\d+/\r\n]{23,}[=\r\n]*$/
const SNIFFED_BYTES = 1024

interface OpenOptions extends Abortable {
  /** For the decoded bytes. */
  readonly maxBytes: number
}

/**
 * A file's decoded bytes, fetched when first read. The stream ends only if the blob matched its CID and size.
 * Otherwise it fails, with `Unavailable` or a `Refusal`, and what it gave must be thrown away.
 */
export function openFile(repos: Pick<Repos, 'getBlob'>, file: PdsFile, options: OpenOptions): Readable {
  return Readable.from(readFile(repos, file, options), { objectMode: false })
}

async function* readFile(
  repos: Pick<Repos, 'getBlob'>,
  file: PdsFile,
  { maxBytes, signal }: OpenOptions,
): AsyncGenerator<Uint8Array> {
  const { did, cid, storedSize } = file
  const maxStored = Math.min(storedSize ?? Number.POSITIVE_INFINITY, maxStoredBytes(maxBytes))
  let whole = false
  async function* stored(): AsyncGenerator<Uint8Array> {
    const blob = repos.getBlob(did, cid, { maxBytes: maxStored, signal })
    const mismatch = (): Error => bad(file, 'came from the PDS with the wrong CID or size')
    yield* verified(blob, { sha256: sha256Of(cid), size: storedSize }, mismatch)
    whole = true
  }

  let size = 0
  try {
    for await (const chunk of await decode(stored(), file)) {
      size += chunk.length
      if (size > maxBytes) {
        throw new Refusal('PayloadTooLarge', `${nameOf(file)} is past the limit of ${formatBytes(maxBytes)}`)
      }
      yield chunk
    }
  } catch (error) {
    signal?.throwIfAborted()
    throw explain(file, error)
  }
  // Gunzip stops at the end of its data, and what follows may not have been checked.
  if (!whole) throw bad(file, DAMAGED)
}

async function decode(stored: Bytes, file: PdsFile): Promise<Bytes> {
  const rule = gzipRule(file)
  const bytes = file.base64 ? fromBase64(stored, file) : stored
  if (rule === 'never') return bytes

  const [head, all] = await peek(bytes, rule === 'sniff-base64' ? SNIFFED_BYTES : GZIP_MAGIC_IN_BASE64.length)
  const start = head.toString('latin1')
  // With the gzip flag the content is known to be gzip, so base64 text can only be a wrapper around it.
  const isWrapped = rule === 'always' ? start === GZIP_MAGIC_IN_BASE64 : ALL_BASE64_OF_GZIP.test(start)
  if (isWrapped && !file.base64) return through(fromBase64(all, file), createGunzip())
  return rule === 'always' || start.startsWith(GZIP_MAGIC) ? through(all, createGunzip()) : all
}

async function* fromBase64(source: Bytes, file: PdsFile): AsyncGenerator<Buffer> {
  let rest = ''
  for await (const chunk of source) {
    const text =
      rest +
      Buffer.from(chunk)
        .toString('latin1')
        .replace(/[\t\n\r ]/g, '')
    // Node's decoder skips what it doesn't know.
    if (/[^\w+/=-]|=[^=]|===/.test(text)) throw bad(file, 'is marked as base64, but is not')
    // The last group waits, so that nothing can follow its padding unseen.
    const cut = Math.max(0, Math.ceil(text.length / 4) - 1) * 4
    yield Buffer.from(text.slice(0, cut), 'base64')
    rest = text.slice(cut)
  }
  yield Buffer.from(rest, 'base64')
}

const DAMAGED = 'is not valid gzip'
const nameOf = ({ path }: PdsFile): string => `"${excerpt(path)}"`
const bad = (file: PdsFile, problem: string): Refusal => new Refusal('InvalidRequest', `${nameOf(file)} ${problem}`)

function explain(file: PdsFile, error: unknown): unknown {
  // The blob may belong to another account than the site's, so `AccountGone` would mislead.
  if (error instanceof XrpcRefusal || error instanceof AccountGone) {
    return new Refusal('MissingBlobs', `${nameOf(file)} can't be fetched. ${error.message}`, { cause: error })
  }
  const code = error instanceof Error && 'code' in error ? String(error.code) : ''
  // The last two are from a gunzip that ended while it was still being fed.
  return /^(Z_|ERR_STREAM_PREMATURE_CLOSE|ABORT_ERR)/.test(code) ? bad(file, DAMAGED) : error
}
