import { expect, it } from 'vitest'
import { Gate } from '../../src/async/gate.ts'
import { inspectRules } from '../../src/publish/inspect-draft.ts'
import { withSpool } from '../../src/publish/receive/spool.ts'
import { UploadSlot } from '../../src/publish/receive/upload-queue.ts'
import { DIRECT_LIMITS } from '../../src/site/limits.ts'
import { tempFolder } from '../support/temp.ts'

/** Parses that many redirects in an upload that gives up as soon as it must queue as a large one. */
const parseWithoutQueueing = (count) =>
  withSpool(tempFolder(), async (spool) => {
    const text = Array.from({ length: count }, (_, index) => `/old/${index} /new/${index} 301\n`).join('')
    const files = new Map([['_redirects', await spool.append([Buffer.from(text)])]])
    const site = { did: 'did:web:localhost', name: 'blog' }
    const signal = AbortSignal.abort(new Error('It had to queue'))
    const slot = new UploadSlot(site, 'pds', { large: new Gate(1) }, async () => {}, signal)
    return inspectRules(files, DIRECT_LIMITS, slot)
  })

it('makes an upload queue as a large one before it parses a large rule file', async () => {
  expect((await parseWithoutQueueing(10)).redirects).toHaveLength(10)
  await expect(parseWithoutQueueing(20_000)).rejects.toThrow('It had to queue')
})
