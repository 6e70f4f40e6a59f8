import { formatBytes } from '../../site/bytes.ts'
import type { Warning } from '../../site/files.ts'
import type { Limits } from '../../site/limits.ts'
import { Refusal } from '../../site/refusal.ts'
import type { SpooledFile } from '../receive/spool.ts'
import { type ArchiveSink, Collector, maxEntries } from './collector.ts'
import { type Entry, invalid } from './entry.ts'
import { sniff, unsupported } from './format.ts'
import { gunzip } from './gzip.ts'
import { packingWarnings } from './packing-warnings.ts'
import { tarEntries } from './tar.ts'
import { zipEntries } from './zip.ts'

export interface Contents {
  readonly files: ReadonlyMap<string, SpooledFile>
  readonly warnings: readonly Warning[]
}

interface ArchiveOptions {
  readonly sink: ArchiveSink
  /** A zip is buffered here, because its index is at its end. */
  readonly tempDir: string
  readonly limits: Limits
}

/** Room for an entry's headers, long name and padding. */
const OVERHEAD_BYTES_PER_ENTRY = 2048

/**
 * Reads a tar, tar.gz or zip into `sink`, and resolves only if all of it arrived intact. Otherwise it throws a
 * `Refusal` as soon as that is known, and stops iterating over `body`.
 */
export async function readArchive(
  body: AsyncIterable<Uint8Array>,
  { sink, tempDir, limits }: ArchiveOptions,
): Promise<Contents> {
  const overheadBytes = maxEntries(limits) * OVERHEAD_BYTES_PER_ENTRY
  const upload = bounded(body, limits.siteBytes, overheadBytes)
  const collector = new Collector(sink, limits)
  try {
    for await (const entry of entriesOf(upload, { sink, tempDir }, overheadBytes)) await collector.add(entry)
  } finally {
    // Not awaited: it would wait for the pending read, which a stalled sender never completes.
    upload.return(undefined).catch(() => {})
  }

  const { files, warnings } = await collector.finish()
  if (files.size === 0) throw invalid('The archive is empty: it holds no files to publish')
  return { files, warnings: [...packingWarnings([...files.keys()]), ...warnings] }
}

async function* entriesOf(
  upload: AsyncGenerator<Uint8Array>,
  { sink, tempDir }: Omit<ArchiveOptions, 'limits'>,
  overheadBytes: number,
): AsyncGenerator<Entry> {
  const { format, bytes } = await sniff(upload)
  if (format === 'zip') return yield* zipEntries(sink.watchZip?.(bytes) ?? bytes, tempDir)
  if (format === 'tar') return yield* tarEntries(bytes, overheadBytes)
  if (format !== 'gzip') throw unsupported('The upload', format)

  const inflated = gunzip(bytes)
  try {
    const inner = await sniff(inflated)
    if (inner.format !== 'tar') throw unsupported('The upload is gzip, but what it holds', inner.format)
    yield* tarEntries(inner.bytes, overheadBytes)
  } finally {
    inflated.return(undefined).catch(() => {})
  }
}

async function* bounded(
  body: AsyncIterable<Uint8Array>,
  siteBytes: number,
  overheadBytes: number,
): AsyncGenerator<Uint8Array> {
  let size = 0
  try {
    for await (const chunk of body) {
      size += chunk.length
      if (size > siteBytes + overheadBytes) {
        throw new Refusal('PayloadTooLarge', `The upload is past the limit of ${formatBytes(siteBytes)} for a site`)
      }
      yield chunk
    }
  } catch (error) {
    throw error instanceof Refusal ? error : invalid('The archive is cut short: the upload broke off', error)
  }
}
