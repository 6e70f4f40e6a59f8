import { once } from 'node:events'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { Worker } from 'node:worker_threads'
import { lockData } from './lock.ts'

export interface EmbeddedPaths {
  readonly folder: string
  readonly socket: string
}

export interface EmbeddedDatabase {
  readonly socket: string
  close(): Promise<void>
}

/** Starts PGlite on `dataDir`, in a thread of its own so that its queries never hold up a visitor. */
export async function startEmbedded(dataDir: string): Promise<EmbeddedDatabase> {
  const lock = await lockData(dataDir)
  const paths: EmbeddedPaths = { folder: join(dataDir, 'database'), socket: join(lock.socketFolder, 'database') }
  try {
    await rm(paths.socket, { force: true })
    const worker = new Worker(new URL('./thread.js', import.meta.url), { workerData: paths })
    await once(worker, 'message')
    return {
      socket: paths.socket,
      close: async (): Promise<void> => {
        worker.postMessage('stop')
        await once(worker, 'message')
        await worker.terminate()
        await lock.release()
      },
    }
  } catch (cause) {
    await lock.release()
    const reason = cause instanceof Error ? cause.message : 'no reason given'
    throw new Error(`The embedded database in ${paths.folder} can't be opened: ${reason}`, { cause })
  }
}
