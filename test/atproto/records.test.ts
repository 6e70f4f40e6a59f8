import { cidForRawBytes } from '@atproto/lex-data'
import fc from 'fast-check'
import { expect, it } from 'vitest'
import { flatten } from '../../src/atproto/flatten.ts'
import { parseRoot } from '../../src/atproto/lexicon.ts'
import { readSettings } from '../../src/atproto/settings-record.ts'
import { split, treeFields } from '../../src/atproto/split.ts'
import { subfsKeys } from '../../src/atproto/subfs-keys.ts'
import { PDS_LIMITS } from '../../src/site/limits.ts'
import { Refusal } from '../../src/site/refusal.ts'
import { parseSettings } from '../../src/site/settings.ts'
import { directory } from '../support/atproto-account.ts'

const did = 'did:web:alice.test'
const uri = `at://${did}/place.wisp.fs/site`
const cid = (await cidForRawBytes(Buffer.from('a'))).toString()

it('reads an old blob reference', async () => {
  const root = directory({ a: { type: 'file', blob: { cid, mimeType: 'text/plain' } } })
  expect((await parseRoot({ uri, value: { root } }))[0].node.blob).toEqual({
    cid,
    mimeType: 'text/plain',
    size: undefined,
  })
})

it('refuses folders nested deeply enough to overflow the stack', async () => {
  const root = Array.from({ length: 20_000 }).reduce((inner) => directory({ a: inner }), directory({}))
  await expect(parseRoot({ uri, value: { root } })).rejects.toThrow('nest past the limit')
})

it('answers any record with entries or a refusal', () => {
  const junk = fc.jsonValue({ maxDepth: 2 })
  const { folder } = fc.letrec((tie) => ({
    folder: fc.record({
      type: fc.constant('directory'),
      entries: fc.array(fc.record({ name: fc.string(), node: tie('node') }), { maxLength: 3 }),
    }),
    node: fc.oneof(
      junk,
      tie('folder'),
      fc.record({ type: fc.constantFrom('file', 'subfs', 'directory'), blob: junk, subject: junk, $type: junk }),
    ),
  }))
  const outcome = async (root) => {
    try {
      return Array.isArray(await parseRoot({ uri, value: { root } }))
    } catch (error) {
      return error instanceof Refusal
    }
  }
  return fc.assert(fc.asyncProperty(fc.oneof(junk, folder), outcome), { seed: 6, numRuns: 500 })
})

it('makes valid settings of any record', () => {
  const field = fc.constantFrom('spaMode', 'custom404', 'indexFiles', 'cleanUrls', 'headers', 'other')
  const property = fc.property(fc.dictionary(field, fc.jsonValue({ maxDepth: 2 })), (record) => {
    const { settings } = readSettings(record)
    expect(parseSettings(settings)).toEqual(settings)
  })
  fc.assert(property, { seed: 6, numRuns: 300 })
})

const widest = (node) => Math.max(node.entries?.length ?? 0, ...(node.entries ?? []).map(({ node }) => widest(node)))

it.each([
  ['one folder', 20_000, (n) => `page-${n}.html`],
  ['a folder for each page', 5000, (n) => `posts/${n}/index.html`],
  ['long names', 2000, (n) => `${'é'.repeat(120)}/${'ü'.repeat(120)}${n}`],
  ['many levels, each of them full', 9000, (n) => `${'d/'.repeat(n % 15)}${n}`],
])('splits a site of %s into records that fit, and that read back', async (_, count, pathOf) => {
  const node = { type: 'file', blob: { cid, mimeType: 'application/gzip', size: 1 }, encoding: 'gzip' }
  const paths = Array.from({ length: count }, (_, n) => pathOf(n))
  const { root, parts } = split(new Map(paths.map((path) => [path, node])), did, subfsKeys('site'))

  const written = async (uri, entries) => {
    const json = JSON.stringify(treeFields(entries, uri.split('/')[3], new Date().toISOString()))
    const value = JSON.parse(json)
    expect(Buffer.byteLength(json)).toBeLessThan(140 * 1024)
    expect(widest(value.root)).toBeLessThanOrEqual(500)
    expect(value.fileCount).toBeLessThanOrEqual(1000)
    return { did, entries: await parseRoot({ uri, value }) }
  }
  const uris = [...parts].map(([rkey, entries]) => [`at://${did}/place.wisp.subfs/${rkey}`, entries])
  const subfs = new Map(await Promise.all(uris.map(async ([uri, entries]) => [uri, await written(uri, entries)])))
  const { files } = await flatten({ root: await written(uri, root), subfs }, PDS_LIMITS)
  expect(files.map(({ path }) => path).sort()).toEqual(paths.sort())
  expect(parts.size).toBeLessThanOrEqual(100)
})
