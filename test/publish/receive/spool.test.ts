import { isUtf8 } from 'node:buffer'
import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { buffer, text } from 'node:stream/consumers'
import fc from 'fast-check'
import { expect, it, onTestFinished } from 'vitest'
import { Spool } from '../../../src/publish/receive/spool.ts'
import { tempFolder } from '../../support/temp.ts'
import { inChunks } from '../archive/archives.ts'

async function openSpool(folder = tempFolder()) {
  const spool = await Spool.open(folder)
  onTestFinished(() => spool.close())
  return spool
}

it('has no name on disk', async () => {
  const folder = tempFolder()
  await (await openSpool(folder)).append([randomBytes(1_000_000)])
  expect(readdirSync(folder)).toEqual([])
})

it('keeps concurrent appends apart, and reads while it writes', async () => {
  const spool = await openSpool()
  const contents = [0, 1, 700_000, 5, 524_288, 300_000, 1_500_000, 9].map((size) => randomBytes(size))
  await Promise.all(
    contents.map(async (content) => {
      const file = await spool.append(inChunks(content, 70_001))
      expect(file).toMatchObject({ size: content.length, hash: createHash('sha256').update(content).digest('hex') })
      expect(content.equals(await file.bytes())).toBe(true)
      expect(content.equals(await buffer(file.open()))).toBe(true)
    }),
  )
})

it('reads a range within its file, also after a reader was destroyed', async () => {
  const spool = await openSpool()
  const file = await spool.append([Buffer.from('0123456789')])
  const large = (await spool.append([randomBytes(2_000_000)])).open()
  await once(large, 'data')
  await once(large.destroy(), 'close')
  expect(await text(file.open({ start: 2, end: 4 }))).toBe('234')
  expect(await text(file.open({ start: 8, end: 99 }))).toBe('89')
})

it('goes on after a source fails', async () => {
  const spool = await openSpool()
  async function* failing() {
    yield Buffer.from('half')
    throw new Error('broke')
  }
  const [failed, next] = [spool.append(failing()), spool.append([Buffer.from('whole')])]
  await expect(failed).rejects.toThrow('broke')
  expect(await text((await next).open())).toBe('whole')
})

it('tells text from other bytes wherever the chunks end', async () => {
  const spool = await openSpool()
  const character = fc.string({ unit: 'binary', maxLength: 3 }).map((string) => Buffer.from(string))
  const part = fc.oneof({ arbitrary: character, weight: 8 }, fc.uint8Array({ maxLength: 2 }))
  const property = fc.asyncProperty(fc.array(part), fc.integer({ min: 1, max: 6 }), async (parts, size) => {
    const bytes = Buffer.concat(parts)
    const file = await spool.append(inChunks(bytes, size))
    expect(file.text).toBe(isUtf8(bytes) && !bytes.includes(0) ? 'utf8' : 'other')
  })
  await fc.assert(property, { seed: 7, numRuns: 1000 })
})
