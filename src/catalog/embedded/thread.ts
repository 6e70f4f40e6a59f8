// The entry point of the embedded database's thread.
import { once } from 'node:events'
import { rmSync } from 'node:fs'
import { type MessagePort, parentPort, workerData } from 'node:worker_threads'
import { PGLiteSocketServer } from '@electric-sql/pglite-socket'
import { openEngine } from './engine.ts'
import { Reserve } from './reserve.ts'

const HEARTBEAT_MS = 500

export interface EmbeddedPaths {
  readonly folder: string
  readonly socket: string
  readonly reserve: string
}

/** The first heartbeat says that the socket is open. Any message to the thread stops it. */
export type ThreadMessage = 'heartbeat' | { readonly crash: string }

async function run(parent: MessagePort, paths: EmbeddedPaths): Promise<void> {
  const tell = (message: ThreadMessage): void => parent.postMessage(message)
  const db = await openEngine(paths.folder, new Reserve(paths.reserve), (crash) => {
    tell({ crash })
    // Ends this thread, not the process.
    process.exit(1)
  })
  rmSync(paths.socket, { force: true })
  const server = new PGLiteSocketServer({ db, path: paths.socket })
  await server.start()
  tell('heartbeat')
  setInterval(tell, HEARTBEAT_MS, 'heartbeat')
  await once(parent, 'message')
  await server.stop()
  await db.close()
  process.exit(0)
}

if (parentPort) await run(parentPort, workerData)
