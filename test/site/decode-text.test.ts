import { expect, it } from 'vitest'
import { decodeText } from '../../src/site/decode-text.ts'

const utf32 = (text) => Buffer.from(Uint32Array.from(text, (char) => char.codePointAt(0)).buffer)
const ENCODERS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
  'UTF-32LE': utf32,
  'UTF-32BE': (text) => utf32(text).swap32(),
}

it.each(Object.keys(ENCODERS))('reads %s, with a byte-order mark or without', (encoding) => {
  for (const text of ['', 'a', '/café /x 🦊\r\n', '秘密\n', '一覧.txt\n']) {
    expect(decodeText(ENCODERS[encoding](`\ufeff${text}`))).toBe(text)
    expect(decodeText(ENCODERS[encoding](text))).toBe(text)
  }
})

it('keeps reading UTF-8 past a stray zero, or padding', () => {
  for (const text of ['/admin/*\n\0  Basic-Auth: a:b\n', `/a /b\n${'\0'.repeat(100)}`]) {
    expect(decodeText(Buffer.from(text))).toBe(text)
  }
})

it('marks bytes that are not UTF-8, unless told to read them as Latin-1', () => {
  const bytes = Buffer.from('café', 'latin1')
  expect([decodeText(bytes), decodeText(bytes, 'latin1')]).toEqual(['caf\ufffd', 'café'])
})
