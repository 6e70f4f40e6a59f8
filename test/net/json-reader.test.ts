import fc from 'fast-check'
import { expect, it } from 'vitest'
import { readJsonStream } from '../../src/net/json-reader.ts'

const ROOMY = { characters: 1e6, values: 1e6 }
const runs = { seed: 11, numRuns: 500 }

function* inChunks(text, size) {
  const bytes = Buffer.from(text)
  for (let start = 0; start < bytes.length; start += size) yield bytes.subarray(start, start + size)
}

/** The value with its list put back, or the error's message. */
async function read(text, { size = 7, limits = ROOMY } = {}) {
  const files = []
  try {
    const value = await readJsonStream(inChunks(text, size), limits, {
      field: 'files',
      each: (file) => files.push(file),
    })
    return files.length > 0 ? { ...value, files } : value
  } catch (error) {
    return error.message
  }
}

function parsed(text) {
  try {
    return JSON.parse(text)
  } catch {
    return 'is not valid JSON'
  }
}

const awkward = fc.string({ unit: fc.constantFrom(...'"\\[]{},: é€\ufeff', '😀', 'files') })
const value = fc.oneof(awkward, fc.jsonValue({ maxDepth: 3 }), fc.record({ files: fc.array(awkward) }))
const body = fc
  .tuple(fc.record({ before: value, files: fc.array(value), after: value }, { requiredKeys: [] }), fc.nat(2))
  .map(([fields, indent]) => JSON.stringify(fields, null, indent))

it('reads what JSON.parse reads, however it is cut into chunks', () =>
  fc.assert(
    fc.asyncProperty(body, fc.integer({ min: 1, max: 50 }), async (text, size) => {
      expect(await read(text, { size })).toEqual(JSON.parse(text))
    }),
    runs,
  ))

it('refuses what JSON.parse refuses', () =>
  fc.assert(
    fc.asyncProperty(body, fc.nat(), fc.constantFrom('', ...'"\\[]{},:'), async (text, place, char) => {
      const damaged = [...text].with(place % [...text].length, char).join('')
      const outcome = await read(damaged)
      expect(outcome === 'has "files" twice' ? 'is not valid JSON' : outcome).toEqual(parsed(damaged))
    }),
    runs,
  ))

it.each([
  ['{"fil\\u0065s":[1,2]}', { files: [1, 2] }],
  ['\ufeff {"files":[ ]}\n', { files: [] }],
  [' \n', undefined],
  ['{"files":[1,]}', 'is not valid JSON'],
  ['{"files":[1]', 'is not valid JSON'],
  ['{"files":[1', 'is not valid JSON'],
  ['{"files":[1],"files":[2]}', 'has "files" twice'],
])('reads %j', async (text, expected) => expect(await read(text)).toEqual(expected))

it('holds each item, and all the rest together, to the limits', async () => {
  const limits = { characters: 50, values: 5 }
  const files = Array(100).fill([1, 2, 3])
  expect(await read(JSON.stringify({ files }), { limits })).toEqual({ files })
  for (const text of ['{"files":[[[[[[[', '{"other":[1,2,3,4,5,6]}', '{"a":[1,2],"files":[1],"b":[1,2]}'])
    expect(await read(text, { limits })).toBe('is past the limit of 5 values in one place')
  for (const text of [`{"files":["${'a'.repeat(60)}`, `{"${'a'.repeat(60)}`])
    expect(await read(text, { limits })).toBe('is past the limit of 50 characters in one place')
})

it('reads UTF-8 with a byte-order mark, and names any other encoding as the fault', async () => {
  const text = '{"spaMode":"café.html"}'
  expect(await read(`\ufeff${text}`)).toEqual({ spaMode: 'café.html' })
  for (const bytes of [Buffer.from(text, 'latin1'), Buffer.from(`\ufeff${text}`, 'utf16le')]) {
    expect(await read(bytes)).toMatch(/not UTF-8/)
  }
})
