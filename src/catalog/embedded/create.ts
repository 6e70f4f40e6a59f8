import { createReadStream } from 'node:fs'
import { mkdir, rename, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { pipeline } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { createBrotliDecompress } from 'node:zlib'
import { extract } from 'tar-stream'

/** Made by `scripts/make-empty-database.mjs`. Running `initdb` here would take seconds, and 600 MB of memory. */
const EMPTY_DATABASE = new URL('../../../migrations/empty-database.tar.br', import.meta.url)

/** Unpacks an empty cluster aside and then renames it, as one that is incomplete would never open. */
export async function createCluster(folder: string): Promise<void> {
  const draft = `${folder}.new`
  await rm(draft, { recursive: true, force: true })
  await mkdir(draft, { mode: 0o700 })
  const entries = extract()
  // A failure destroys `entries`, and so reaches the loop.
  pipeline(createReadStream(EMPTY_DATABASE), createBrotliDecompress(), entries, () => {})
  for await (const entry of entries) {
    const path = join(draft, entry.header.name)
    if (entry.header.type === 'directory') await mkdir(path, { mode: 0o700 })
    else await writeFile(path, await buffer(entry), { mode: 0o600 })
  }
  await rename(draft, folder)
}
