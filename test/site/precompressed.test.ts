import { createHash } from 'node:crypto'
import { Readable } from 'node:stream'
import { brotliCompressSync, constants, gzipSync } from 'node:zlib'
import { expect, it } from 'vitest'
import { checkFolder } from '../../src/cli/check.ts'
import { isBrotli } from '../../src/publish/files/is-brotli.ts'
import { tempFolder } from '../support/temp.ts'
import { build, named } from './harness.ts'

const noise = (size, seed = '') => createHash('shake256', { outputLength: size }).update(seed).digest()
const brotli = (bytes) => brotliCompressSync(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } })
const check = (bytes) => isBrotli(Readable.from([bytes]), bytes.length)

it.each([
  [
    ['B/g.loader.js', 'B/g.wasm.br', 'B/g.data.gz', 'B/g.symbols.json.br'],
    ['B/g.wasm.br', 'B/g.data.gz', 'B/g.symbols.json.br'],
  ],
  [['0a1b.loader.js', '2c3d.framework.js.gz'], ['2c3d.framework.js.gz']],
  [['g.loader.js', 'g.wasm', 'g.wasm.br'], ['g.wasm.br']],
  [['pdf.loader.js', 'app.js', 'app.js.br'], []],
  [['B/g.loader.js', 'other/g.wasm.br', 'B/source.tar.gz', 'B/g.data.unityweb'], []],
])('infers among %j the encodings of %j', async (paths, encoded) => {
  expect([...(await build(named(...paths))).encodings.keys()]).toEqual(encoded)
})

it.each([
  ['/a.js\n  Content-Encoding: UTF-8', /only be gzip or br/],
  ['/a.js\n  Content-Encoding: gzip, br', /only be gzip or br/],
  ['/b.js\n  Content-Encoding: gzip', /no file matches \/b\.js/],
])('reports %j', async (_headers, message) => {
  const { findings, encodings } = await build({ 'a.js': '', _headers })
  expect([findings.map((each) => each.message), encodings.size]).toEqual([[expect.stringMatching(message)], 0])
})

it('explains that a file is sent with its encoding', async () => {
  const question = { url: '/a.svgz', method: 'GET', headers: [], roles: [] }
  const { answer } = await checkFolder(tempFolder({ 'a.svgz': gzipSync('<svg/>') }), {}, question)
  expect(answer.steps.at(-1)).toContain('Content-Encoding: gzip')
})

it('never sends the header as written', async () => {
  const headers = [{ name: 'Content-Encoding', value: 'br' }]
  const { get } = await build({ 'a.js': '', _headers: '/*\n  Content-Encoding: gzip\n  X-Kept: 1' }, { headers })
  expect(get('/missing').headers).toHaveProperty('x-kept')
  expect(get('/missing').headers).not.toHaveProperty('content-encoding')
})

it.each([
  ['nothing, compressed', brotli(''), true],
  ['noise, compressed', brotli(noise(200_000)), true],
  ['a bomb', brotli(Buffer.alloc(2 ** 26)), true],
  ['an empty file', Buffer.alloc(0), false],
  ['gzip', gzipSync('text'), false],
  ['a stream that is cut short', brotli(noise(1000)).subarray(0, 900), false],
  ['a script that starts as an empty stream does', Buffer.from(';(function () {})()'), false],
])('tells whether %s is Brotli', async (_, bytes, expected) => expect(await check(bytes)).toBe(expected))

it('takes no noise for Brotli', async () => {
  for (let seed = 0; seed < 500; seed++) expect(await check(noise(3000, String(seed)))).toBe(false)
})

it('does not blame the bytes for a source that fails', async () => {
  const failing = new Readable({ read: () => failing.destroy(new Error('unplugged')) })
  await expect(isBrotli(failing, 10)).rejects.toThrow('unplugged')
})
