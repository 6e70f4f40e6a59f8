import { randomBytes } from 'node:crypto'
import { createWriteStream } from 'node:fs'
import { type FileHandle, open, rename, rm, stat, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { pipeline } from 'node:stream/promises'

type Produce = (sink: (bytes: AsyncIterable<Buffer>) => Promise<void>) => Promise<void>

const cannot =
  (verb: string, path: string) =>
  (cause: NodeJS.ErrnoException): never => {
    throw new Error(`${path} can't be ${verb} (${cause.code})`, { cause })
  }

/** Readable by its owner alone. Until it is whole and on disk, whatever was at `path` stays. */
async function saveAtomically(path: string, produce: Produce): Promise<void> {
  const draft = `${path}.${randomBytes(4).toString('hex')}.partial`
  const file = await open(draft, 'wx', 0o600).catch(cannot('written', path))
  try {
    await produce((bytes) => writeFile(file, bytes))
    await file.sync()
    await file.close()
    await rename(draft, path)
  } catch (error) {
    await file.close()
    await rm(draft, { force: true })
    throw error
  }
  // Windows can't flush a folder.
  if (process.platform === 'win32') return
  const folder = await open(dirname(path))
  await folder.sync().finally(() => folder.close())
}

/** Writes what `produce` gives to a file, or for `-` to standard output, and gives its size. */
export async function saveBackup(path: string, produce: Produce): Promise<number> {
  let size = 0
  async function* counted(bytes: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of bytes) {
      size += chunk.length
      yield chunk
    }
  }
  const produceCounted: Produce = (sink) => produce((bytes) => sink(counted(bytes)))
  const existing = path === '-' ? undefined : await stat(path).catch(() => undefined)
  if (existing?.isDirectory()) throw new Error(`${path} is a folder. Name a file in it.`)
  if (path === '-') {
    if (process.stdout.isTTY) throw new Error('A backup is not for a terminal. Name a file, or redirect the output.')
    // Other commands ignore a closed pipe. Here it means an incomplete backup, which must fail.
    process.stdout.removeAllListeners('error')
    await produceCounted((bytes) => pipeline(bytes, process.stdout, { end: false }))
  } else if (existing && !existing.isFile()) {
    // A pipe or a device, which a rename would replace.
    await produceCounted((bytes) => pipeline(bytes, createWriteStream(path)))
  } else {
    await saveAtomically(path, produceCounted)
  }
  return size
}

/** Runs `work` on the bytes of a file, or for `-` of standard input. */
export async function withBackup<T>(path: string, work: (bytes: AsyncIterable<Buffer>) => Promise<T>): Promise<T> {
  if (path === '-' && process.stdin.isTTY) throw new Error('Name a backup file, or pipe one in.')
  const file: FileHandle | undefined = path === '-' ? undefined : await open(path).catch(cannot('read', path))
  const stream = file?.createReadStream() ?? process.stdin
  try {
    return await work(stream)
  } finally {
    stream.destroy()
  }
}
