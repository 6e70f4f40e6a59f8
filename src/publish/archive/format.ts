import type { Refusal } from '../../site/refusal.ts'
import { invalid } from './entry.ts'

const HEAD_BYTES = 512

/** Matched against the first bytes, read as Latin-1. Tar is first: it starts with a file name, which may be anything. */
const FORMATS = [
  ['tar', /^.{257}ustar[\0 ]|^.{148}[ 0-7]{6}\0 |^\0{512}/s],
  ['gzip', '\x1f\x8b'],
  ['zip', 'PK\x03\x04'],
  ['zip', 'PK\x05\x06'],
  ['one part of a split zip', 'PK\x07\x08'],
  ['bzip2', 'BZh'],
  ['xz', '\xfd7zXZ\0'],
  ['zstd', '\x28\xb5\x2f\xfd'],
  ['7z', '7z\xbc\xaf'],
  ['RAR', 'Rar!'],
  ['a multipart form (with curl, use --data-binary @FILE, not -F)', /^--.+\r\ncontent-/i],
  ['an HTML page', /^\s*<(!doctype html|html)/i],
  ['JSON', /^\s*[{[]\s*["{]/],
  ['the start of a tar that was cut short', /^[^\0]{1,99}\0+([ 0-7]{6}|$)/],
] as const

export type Format = (typeof FORMATS)[number][0] | 'empty' | 'unknown'

/** Detects a stream's format from its first bytes, and returns the whole stream. */
export async function sniff(
  source: AsyncGenerator<Uint8Array>,
): Promise<{ format: Format; bytes: AsyncGenerator<Uint8Array> }> {
  let head = Buffer.alloc(0)
  while (head.length < HEAD_BYTES) {
    const next = await source.next()
    if (next.done) break
    head = Buffer.concat([head, next.value])
  }
  async function* bytes(): AsyncGenerator<Uint8Array> {
    yield head
    yield* source
  }
  return { format: formatOf(head.toString('latin1', 0, HEAD_BYTES)), bytes: bytes() }
}

function formatOf(head: string): Format {
  if (head === '') return 'empty'
  const match = FORMATS.find(([, sign]) => (typeof sign === 'string' ? head.startsWith(sign) : sign.test(head)))
  return match?.[0] ?? 'unknown'
}

export function unsupported(subject: string, format: Format): Refusal {
  const finding =
    format === 'empty'
      ? 'is empty'
      : format === 'unknown'
        ? 'is not an archive of a known kind'
        : `looks like ${format}`
  return invalid(`${subject} ${finding}. Send a whole tar, tar.gz or zip archive`)
}
