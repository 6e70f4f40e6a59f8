import { describe, expect, it } from 'vitest'
import { LogBuffer } from '../../../src/server/monitoring/log-buffer.ts'

async function flushed(buffer) {
  const lines = []
  await buffer.flush(async (batch) => lines.push(...batch))
  return lines
}

describe('LogBuffer', () => {
  it.each([
    [{ reason: 'bad the-admin-token here' }, { reason: 'bad [hidden] here' }],
    [{ url: 'postgres://me:p@ss@db/x failed' }, { url: 'postgres://[hidden]@db/x failed' }],
    [{ url: 'https://pds.test/cb?code=abc&state=1 failed' }, { url: 'https://pds.test/cb?[hidden] failed' }],
    [{ err: Object.assign(new Error('refused'), { parameters: ['hunter2'] }) }, { error: 'refused' }],
    [{ accessToken: 'x', nested: { key: 'x' }, files: 3 }, { files: 3 }],
    [{ path: 'a\0b\ud800c😀' }, { path: 'a\uFFFDb\uFFFDc😀' }],
  ])('keeps of %j only what is safe', async (fields, detail) => {
    const buffer = new LogBuffer(['the-admin-token'])
    buffer.add('warn', [fields, 'it failed'])
    expect(await flushed(buffer)).toEqual([{ at: expect.any(Date), level: 'warn', message: 'it failed', detail }])
  })

  it("keeps what a line's logger was told of the site", async () => {
    const buffer = new LogBuffer([])
    buffer.add('warn', [{ reason: 'slow' }, 'Not synced'], { pid: 1, role: 'all', site: 'blog' })
    expect((await flushed(buffer))[0].detail).toEqual({ site: 'blog', reason: 'slow' })
  })

  it('is bounded for each level, leaves out traced requests, and keeps its lines until they are stored', async () => {
    const buffer = new LogBuffer([])
    buffer.add('info', [{ requestId: 'r' }, 'visit'])
    for (let index = 0; index < 500; index++) buffer.add('info', ['chatter'])
    buffer.add('error', [{ requestId: 'r' }, 'request failed'])
    await expect(buffer.flush(() => Promise.reject(new Error('away')))).rejects.toThrow('away')
    expect((await flushed(buffer)).map(({ message }) => message)).toEqual([
      ...Array(100).fill('chatter'),
      'request failed',
    ])
    expect(await flushed(buffer)).toEqual([])
  })
})
