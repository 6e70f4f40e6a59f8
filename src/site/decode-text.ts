import { isUtf8 } from 'node:buffer'

const SAMPLE_BYTES = 1024

type WideEncoding = 'utf-16le' | 'utf-16be' | 'utf-32le' | 'utf-32be'

/** By the byte-order mark, or else by where the zero bytes of ASCII characters fall. */
function wideEncodingOf(bytes: Uint8Array): WideEncoding | undefined {
  const [first, second, third, fourth] = bytes
  if (first === 0 && second === 0) return 'utf-32be'
  if (third === 0 && fourth === 0) return 'utf-32le'
  if (first === 0xff && second === 0xfe) return 'utf-16le'
  if (first === 0xfe && second === 0xff) return 'utf-16be'
  // A stray zero in a UTF-8 file must not change how the rest of it is read.
  const sample = bytes.subarray(0, SAMPLE_BYTES)
  const surplusAtOdd = sample.reduce((sum, byte, at) => (byte === 0 ? sum + (at % 2 ? 1 : -1) : sum), 0)
  if (Math.abs(surplusAtOdd) * 10 <= sample.length) return undefined
  return surplusAtOdd > 0 ? 'utf-16le' : 'utf-16be'
}

function decodeUtf32(bytes: Uint8Array, isLittleEndian: boolean): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
  let text = ''
  for (let at = 0; at + 4 <= bytes.length; at += 4) {
    const point = view.getUint32(at, isLittleEndian)
    text += String.fromCodePoint(point > 0x10ffff ? 0xfffd : point)
  }
  return text.replace(/^\ufeff/, '')
}

/**
 * The text of a file that a person saved as UTF-8, UTF-16 or UTF-32, without its byte-order mark.
 * Bytes that are none of these become U+FFFD, or with `fallback` the file is read as Latin-1.
 */
export function decodeText(bytes: Uint8Array, fallback?: 'latin1'): string {
  const wide = wideEncodingOf(bytes)
  if (wide === 'utf-32le' || wide === 'utf-32be') return decodeUtf32(bytes, wide === 'utf-32le')
  return new TextDecoder(wide ?? (fallback && !isUtf8(bytes) ? fallback : 'utf-8')).decode(bytes)
}
