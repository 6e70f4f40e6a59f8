import { brotliCompressSync, gzipSync } from 'node:zlib'
import { expect, it, onTestFinished, vi } from 'vitest'
import { embeddedAndFolder, install } from '../publish/maintenance/installation.ts'

it('reads a blob that was stored without a signature, and only once', async () => {
  const stores = await embeddedAndFolder()
  onTestFinished(() => stores.stop())
  const { db, cold, catalog, direct, site, deploy } = await install(await stores.open())
  await deploy('old', {
    'index.html': '<meta charset="iso-2022-jp">',
    'logo.svgz': gzipSync('<svg/>'),
    'game.loader.js': 'load()',
    'game.wasm.br': brotliCompressSync('wasm'),
    icon: Buffer.from('ffd8ffe0', 'hex'),
  })
  await db.sql`update blobs set signature = null`
  const read = vi.spyOn(cold, 'read')

  for (const reads of [4, 0]) {
    read.mockClear()
    const { deploy: id } = await direct.changeSettings({ site: site('old'), actor: 'test', settings: {} })
    expect(Object.fromEntries((await catalog.serving.manifest(id)).files)).toMatchObject({
      'index.html': { type: 'text/html' },
      'logo.svgz': { encoding: 'gzip' },
      'game.wasm.br': { encoding: 'br' },
      icon: { type: 'image/jpeg' },
    })
    expect(read).toHaveBeenCalledTimes(reads)
  }
})
