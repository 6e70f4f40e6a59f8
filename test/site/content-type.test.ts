import fc from 'fast-check'
import { expect, it } from 'vitest'
import { isCompressible } from '../../src/site/compressible.ts'
import { contentTypeOf, decodedTypeOf, typeNeedsSignature } from '../../src/site/content-type.ts'
import { SignatureCheck, signatureOf } from '../../src/site/signature.ts'

const hex = (digits) => Buffer.from(digits, 'hex')

it.each([
  ['a.HTML', 'utf8', undefined, 'text/html; charset=utf-8'],
  ['a.html', 'other', undefined, 'text/html'],
  ['a.mjs', 'utf8', 'text/plain', 'text/javascript; charset=utf-8'],
  ['a.ts', 'other', undefined, 'video/mp2t'],
  ['a.mp4', 'other', undefined, 'video/mp4'],
  ['a.wasm', 'utf8', undefined, 'application/wasm'],
  ['html', 'utf8', undefined, 'text/plain; charset=utf-8'],
  ['a.constructor', 'other', 'Image/PNG; q=1', 'image/png'],
  ['a', 'other', 'a/b\r\nc: d', 'application/octet-stream'],
  ['apple-app-site-association', 'utf8', 'text/plain', 'application/json; charset=utf-8'],
  ['.well-known/apple-app-site-association', 'utf8', undefined, 'application/json; charset=utf-8'],
  ['.well-known/matrix/client', 'utf8', undefined, 'application/json; charset=utf-8'],
  ['.well-known/webfinger', 'utf8', undefined, 'application/jrd+json; charset=utf-8'],
  ['.well-known/atproto-did', 'utf8', undefined, 'text/plain; charset=utf-8'],
  ['docs/webfinger', 'utf8', undefined, 'text/plain; charset=utf-8'],
])('types %s (%s, declared %j) as %s', (path, text, declared, type) => {
  expect(contentTypeOf(path, text, declared)).toBe(type)
})

it.each([
  ['a.html', '<meta charset="iso-2022-jp">', false],
  ['a.html', '<META HTTP-EQUIV=Content-Type CONTENT="text/html; CHARSET=Shift_JIS">', false],
  ['a.html', '<meta charset=iso-2022-kr>', false],
  ['a.html', '<?xml version="1.0" encoding="EUC-JP"?><html>', false],
  ['a.css', '@charset "windows-1251";', false],
  ['a.xml', "<?xml version='1.0' encoding='ISO-8859-1'?>", false],
  ['a.html', '<meta charset="UTF8"><meta charset="koi8-r">', true],
  ['a.html', '<meta charset="utf-16">', true],
  ['a.html', '<meta charset="{{ charset }}">', true],
  ['a.html', '\ufeff<meta charset="koi8-r">', true],
  ['a.html', '<!-- <meta charset="koi8-r"> -->', true],
  ['a.html', '<script charset="koi8-r">"<meta charset=koi8-r>"</script>', true],
  ['a.html', '<meta name="description" content="charset=koi8-r">', true],
  ['a.js', 'write(`<meta charset="koi8-r">`)', true],
  ['a.txt', '@charset "koi8-r";', true],
])('labels %s with %s as UTF-8: %s', (path, text, isLabelled) => {
  expect(contentTypeOf(path, 'utf8', undefined, signatureOf(Buffer.from(text))).endsWith('utf-8')).toBe(isLabelled)
  if (!isLabelled) expect(typeNeedsSignature(path, true)).toBe(true)
})

it.each([
  ['blog/v1.2/opengraph-image', '89504e470d0a1a0a', 'image/png'],
  ['twitter-image', 'ffd8ffe0', 'image/jpeg'],
  ['icon', '474946383961', 'image/gif'],
  ['icon', '524946461000000057454250', 'image/webp'],
  ['icon', '0000001c6674797061766966', 'image/avif'],
  ['icon', '000001000100101000000100', 'image/x-icon'],
  ['sound', '524946461000000057415645', 'application/octet-stream'],
  ['game.data', '89504e470d0a1a0a', 'application/octet-stream'],
])('types %s, which starts with %s, as %s', (path, start, type) => {
  expect(contentTypeOf(path, 'other', undefined, signatureOf(hex(start)))).toBe(type)
})

it('finds the same signature wherever the chunks end', () => {
  const start = fc.constantFrom('<meta charset=koi8-r>', '@charset "gbk";', '\x1f\x8b\x08', '<meta charset=', '')
  const property = fc.property(start, fc.uint8Array(), fc.integer({ min: 1, max: 9 }), (text, rest, size) => {
    const bytes = Buffer.concat([Buffer.from(text, 'latin1'), rest])
    const check = new SignatureCheck()
    for (let at = 0; at < bytes.length; at += size) check.update(bytes.subarray(at, at + size))
    expect(check.result).toBe(signatureOf(bytes))
  })
  fc.assert(property, { seed: 7 })
})

it.each([
  ['a.wasm.br', 'application/wasm'],
  ['a.symbols.json.gz', 'application/json'],
  ['a.data.gz', 'application/gzip'],
  ['a.css', 'text/css'],
])('types a compressed %s as %s', (path, type) => expect(decodedTypeOf(path)).toBe(type))

it.each([
  ...['a.html', 'a.wasm', 'a.pck', 'a.data', 'a.bin', 'a.dll', 'a.stl', 'a'].map((path) => [path, true]),
  ...['a.png', 'a.ts', 'a.woff2', 'a.pdf', 'a.tgz', 'a.js.br', 'a.sqlite3', 'a.parquet'].map((path) => [path, false]),
])('offers the compressed forms of %s: %s', (path, isOffered) => {
  const entry = { hash: '', size: 1000, type: contentTypeOf(path, 'other'), br: { hash: '', size: 10 } }
  expect(isCompressible(path, entry)).toBe(isOffered)
})
