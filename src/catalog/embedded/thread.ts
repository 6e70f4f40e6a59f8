// The entry point of the embedded database's thread.
import { once } from 'node:events'
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs'
import { type MessagePort, parentPort, workerData } from 'node:worker_threads'
import { PGlite } from '@electric-sql/pglite'
import { PGLiteSocketServer } from '@electric-sql/pglite-socket'
import type { EmbeddedPaths } from './index.ts'

/** Made aside and then renamed, as a cluster whose creation was interrupted would never open. */
async function create(folder: string): Promise<void> {
  const draft = `${folder}.new`
  rmSync(draft, { recursive: true, force: true })
  mkdirSync(draft, { mode: 0o700 })
  const db = await PGlite.create(draft)
  await db.close()
  renameSync(draft, folder)
}

async function run(parent: MessagePort, { folder, socket }: EmbeddedPaths): Promise<void> {
  if (!existsSync(folder)) await create(folder)
  const db = await PGlite.create(folder)
  const server = new PGLiteSocketServer({ db, path: socket })
  await server.start()
  parent.postMessage('started')
  await once(parent, 'message')
  await server.stop()
  await db.close()
  parent.postMessage('stopped')
}

if (parentPort) await run(parentPort, workerData)
