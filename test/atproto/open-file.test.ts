import { randomBytes } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { cidForRawBytes } from '@atproto/lex-data'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { Unavailable } from '../../src/async/unavailable.ts'
import { openFile } from '../../src/atproto/open-file.ts'
import { contentKey } from '../../src/atproto/pds-file.ts'
import { Refusal } from '../../src/site/refusal.ts'

const base64 = (bytes) => Buffer.from(bytes.toString('base64'))
const text = Buffer.from('<h1>Héllo</h1>')
const gzip = gzipSync(text)

/** Opens a file whose record names `stored`, from a PDS that sends `sent` in pieces. */
async function open(stored, fields, { sent = stored, piece = 1000, maxBytes = 1e6, failure } = {}) {
  const cid = (await cidForRawBytes(stored)).toString()
  const pds = {
    closed: false,
    async *getBlob() {
      try {
        for (let at = 0; at < sent.length; at += piece) yield sent.subarray(at, at + piece)
        if (failure) throw failure
      } finally {
        pds.closed = true
      }
    },
  }
  const file = { path: 'index.html', did: 'did:web:a.test', cid, storedSize: stored.length, ...fields }
  return { pds, stream: openFile(pds, file, { maxBytes }) }
}
const read = async (...args) => buffer((await open(...args)).stream)

describe('openFile', () => {
  it.each([
    ['raw', text, {}, text],
    ['gzip', gzip, { encoding: 'gzip' }, text],
    ['base64 of gzip', base64(gzip), { encoding: 'gzip', base64: true }, text],
    ['base64 of gzip without the base64 flag', base64(gzip), { encoding: 'gzip' }, text],
    ['base64 of gzip without the gzip flag', base64(gzip), { base64: true }, text],
    ['base64 alone', base64(text), { base64: true, path: 'a.png' }, text],
    ['base64 in lines', Buffer.from(`${base64(text)}`.replace(/.{5}/g, '$&\r\n')), { base64: true }, text],
    ['gzipped text without a flag', gzip, { path: 'page', mimeType: 'text/html' }, text],
    ['a page as base64 of gzip, without either flag', base64(gzip), {}, text],
    ['the same by its declared type', base64(gzip), { path: 'page', mimeType: 'text/html' }, text],
    ['rules as base64 of gzip, without either flag', base64(gzip), { path: '_redirects' }, text],
    [
      'a script that only begins so',
      Buffer.from(`${base64(gzip)};`),
      { path: 'a.js' },
      Buffer.from(`${base64(gzip)};`),
    ],
    ['text that looks like base64', base64(text), { path: 'key.txt' }, base64(text)],
    ['text that looks like base64 of gzip', base64(gzip), { path: 'key.txt' }, base64(gzip)],
    ['a .gz download', gzip, { path: 'notes.txt.gz', mimeType: 'text/plain' }, gzip],
    ['an .svgz', gzip, { path: 'logo.svgz', mimeType: 'image/svg+xml' }, gzip],
    ['an .svgz that was gzipped again', gzipSync(gzip), { path: 'logo.svgz', encoding: 'gzip' }, gzip],
    ['binary that begins as gzip does', gzip, { path: 'game.data' }, gzip],
    ['an empty file', Buffer.alloc(0), {}, Buffer.alloc(0)],
    ['a blob of unknown size', gzip, { encoding: 'gzip', storedSize: undefined }, text],
  ])('reads %s', async (_, stored, fields, expected) => {
    expect(await read(stored, fields)).toEqual(expected)
    expect(await read(stored, fields, { piece: 1 })).toEqual(expected)
  })

  it('gives back any bytes, however they are packed and cut', async () => {
    const flags = fc.record({ encoding: fc.constantFrom('gzip', undefined), base64: fc.boolean() })
    const property = fc.asyncProperty(fc.uint8Array({ maxLength: 300 }), flags, fc.nat(40), async (data, fields, n) => {
      const packed = fields.encoding ? gzipSync(data) : Buffer.from(data)
      const stored = fields.base64 ? base64(packed) : packed
      expect(await read(stored, { path: 'a.bin', ...fields }, { piece: n + 1 })).toEqual(Buffer.from(data))
    })
    await fc.assert(property, { seed: 6, numRuns: 200 })
  })

  const junk = randomBytes(200_000)
  it.each([
    ['other bytes', text, {}, { sent: Buffer.from(text).fill(0, 3, 4) }, 'wrong CID or size'],
    ['too few bytes', gzip, { encoding: 'gzip' }, { sent: gzip.subarray(0, 9) }, 'wrong CID or size'],
    ['a wrong size', text, { storedSize: 3 }, {}, 'wrong CID or size'],
    ['other valid gzip', gzip, { encoding: 'gzip', storedSize: undefined }, { sent: gzipSync('x') }, 'wrong CID'],
    [
      'other valid gzip with a long tail',
      junk,
      { encoding: 'gzip', storedSize: undefined },
      { sent: Buffer.concat([gzip, Buffer.alloc(200_000)]) },
      /gzip|wrong CID/,
    ],
    ['cut gzip', gzip.subarray(0, -4), { encoding: 'gzip' }, {}, 'not valid gzip'],
    ['text marked as gzip', text, { encoding: 'gzip' }, {}, 'not valid gzip'],
    ['text marked as base64', text, { base64: true }, {}, 'marked as base64'],
    ['base64 that goes on after its padding', Buffer.from('YQ==YQ=='), { base64: true }, { piece: 4 }, 'base64'],
  ])('refuses %s', async (_, stored, fields, options, reason) => {
    const error = await read(stored, fields, options).catch((error) => error)
    expect(error).toBeInstanceOf(Refusal)
    expect(error.message).toMatch(/^"index.html"/)
    expect(error.message).toMatch(reason)
  })

  it('never gives the whole of a wrong file', async () => {
    const { stream } = await open(junk, { path: 'a.bin' }, { sent: randomBytes(junk.length) })
    const chunks = []
    await expect(stream.forEach((chunk) => void chunks.push(chunk))).rejects.toThrow('wrong CID')
    expect(Buffer.concat(chunks).length).toBeLessThan(junk.length)
  })

  it('stops a bomb at the limit, and lets go of the download', async () => {
    const bomb = Buffer.concat(Array(500).fill(gzipSync(Buffer.alloc(1e6))))
    const { stream, pds } = await open(bomb, { encoding: 'gzip' })
    await expect(buffer(stream)).rejects.toMatchObject({ code: 'PayloadTooLarge' })
    await expect.poll(() => pds.closed).toBe(true)
  })

  it('passes a broken download on as a passing fault', async () => {
    const stored = gzipSync(junk)
    const options = { sent: stored.subarray(0, 50_000), failure: new Unavailable('cut') }
    await expect(read(stored, { encoding: 'gzip' }, options)).rejects.toThrow(Unavailable)
  })

  it('keys one blob differently where it decodes differently', () => {
    const files = [
      { path: 'a.txt' },
      { path: 'a.gz' },
      { path: 'a.gz', encoding: 'gzip' },
      { path: 'a', base64: true },
      { path: 'a.html' },
    ]
    expect(new Set(files.map((file) => contentKey({ cid: 'c', ...file }))).size).toBe(5)
    expect(contentKey({ cid: 'c', path: 'a.html' })).toBe(contentKey({ cid: 'c', path: 'b.css' }))
  })
})
