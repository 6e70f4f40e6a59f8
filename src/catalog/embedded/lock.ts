import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { chmod, mkdir, mkdtemp, readdir, rm, symlink } from 'node:fs/promises'
import { connect, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

/** The path of a Unix socket holds about 100 bytes, its name included. */
const MAX_FOLDER_BYTES = 80
const ATTEMPTS = 4

export class DataInUse extends Error {
  override readonly name = 'DataInUse'
}

export interface DataLock {
  /** A private folder whose path is short enough for sockets. */
  readonly socketFolder: string
  release(): Promise<void>
}

async function shortPathTo(folder: string): Promise<DataLock> {
  if (Buffer.byteLength(folder) <= MAX_FOLDER_BYTES) return { socketFolder: folder, release: async () => {} }
  const tempFolder = await mkdtemp(join(tmpdir(), 'fenlight-'))
  await symlink(folder, join(tempFolder, 'run'))
  return { socketFolder: join(tempFolder, 'run'), release: () => rm(tempFolder, { recursive: true, force: true }) }
}

function isListening(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy()
      resolve(true)
    })
    socket.on('error', ({ code }: NodeJS.ErrnoException) => resolve(code !== 'ECONNREFUSED' && code !== 'ENOENT'))
  })
}

/** Listens first and looks for others second, so that of two contenders at least one sees the other. */
async function tryLock(folder: string): Promise<(() => Promise<unknown>) | undefined> {
  const mine = `${randomBytes(4).toString('hex')}.lock`
  const server = createServer((socket) => socket.destroy()).listen(join(folder, mine))
  await once(server, 'listening')
  const unlock = (): Promise<unknown> => once(server.close(), 'close')
  for (const name of await readdir(folder)) {
    if (name === mine || !name.endsWith('.lock')) continue
    if (await isListening(join(folder, name))) {
      await unlock()
      return undefined
    }
    await rm(join(folder, name), { force: true })
  }
  return unlock
}

/**
 * Takes `dataDir` for this process, or throws `DataInUse`. The lock is a listening socket: unlike a process id in a
 * file, it ends with its process however that ends, and means the same inside and outside a container.
 */
export async function lockData(dataDir: string): Promise<DataLock> {
  const folder = join(dataDir, 'run')
  await mkdir(folder, { recursive: true, mode: 0o700 })
  await chmod(folder, 0o700)
  const short = await shortPathTo(folder)
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const unlock = await tryLock(short.socketFolder)
    if (unlock) return { socketFolder: short.socketFolder, release: () => unlock().then(short.release) }
    // Two that start together may both have backed off.
    await sleep(Math.random() * 100)
  }
  await short.release()
  throw new DataInUse(
    `Another Fenlight process is using ${dataDir}. The embedded database serves one process: ` +
      'stop that one, choose another DATA_DIR, or set DATABASE_URL to share a Postgres server.',
  )
}
