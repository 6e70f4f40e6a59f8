import { readdirSync, utimesSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { FolderStore, StorageUnavailable } from '../../src/storage/index.ts'
import { tempFolder } from '../support/temp.ts'

it.each(['../outside', '/absolute', 'a//b', 'a\\b', '.tmp/a', ''])('refuses the key %j', async (key) => {
  const store = new FolderStore(join(tempFolder(), 'cold'))
  await expect(store.put(key, Buffer.alloc(1))).rejects.toThrow("can't be a key")
  await expect(store.read(key)).rejects.toThrow("can't be a key")
})

it('sweeps only old temporary files', async () => {
  const dir = tempFolder({ '.tmp/old': '', '.tmp/new': '' })
  utimesSync(join(dir, '.tmp/old'), 0, 0)
  await new FolderStore(dir).sweep(new Date(Date.now() - 60_000))
  expect(readdirSync(join(dir, '.tmp'))).toEqual(['new'])
})

it('is unavailable, and says why, when its folder cannot be used', async () => {
  const store = new FolderStore(join(tempFolder({ file: '' }), 'file/cold'))
  await expect(store.check()).rejects.toThrow(/can't be used: ENOTDIR/)
  await expect(store.read('key')).rejects.toThrow(StorageUnavailable)
  await expect(store.put('key', Buffer.alloc(1))).rejects.toThrow(StorageUnavailable)
})
