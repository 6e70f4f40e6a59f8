import { closeSync, constants, fstatSync, openSync, readFileSync, readSync, statSync, writeSync } from 'node:fs'
import { type OnReadOpts, Socket, type SocketConstructorOpts } from 'node:net'
import { decodeText } from '../site/decode-text.ts'

/** How long a pipe may stay silent before it counts as no input. */
const WAIT_MS = 3000
/** What a pipe holds on Linux, and so the most that can be put back. */
const PIPE_BYTES = 64 * 1024
const LINE_BYTES = 256
const NEWLINE = 0x0a

type IsAnswer = (line: string) => boolean

const firstLine = (bytes: Uint8Array): string => (decodeText(bytes).split(/[\r\n]/, 1)[0] ?? '').trim()

/**
 * The first line of a piped or redirected standard input, or undefined if nothing there is meant for this command.
 * In `while read site; do fenlight delete $site; done` the input is the loop's, and is left for it.
 */
export async function takeAnswer(isAnswer: IsAnswer): Promise<string | undefined> {
  const input = fstatSync(0)
  if (input.isFile()) return takeFromFile(isAnswer)
  if (input.isCharacterDevice() || input.isDirectory()) return undefined
  const { bytes, ended } = await readPipe(isAnswer)
  if (bytes.length === 0) return undefined
  const line = firstLine(bytes)
  return !isAnswer(line) && ended && returnToScript(bytes) ? undefined : line
}

function takeFromFile(isAnswer: IsAnswer): string | undefined {
  // A read at a position leaves the file's offset alone.
  const start = Buffer.alloc(LINE_BYTES)
  if (!isAnswer(firstLine(start.subarray(0, readSync(0, start, 0, LINE_BYTES, 0))))) return undefined
  const line = Buffer.alloc(LINE_BYTES)
  let size = 0
  while (size < LINE_BYTES && line[size - 1] !== NEWLINE && readSync(0, line, size, 1, null) === 1) size++
  return size === 0 ? undefined : firstLine(line.subarray(0, size))
}

/** A byte at a time, so that what follows an answer stays for the next command. Other input is read to its end. */
function readPipe(isAnswer: IsAnswer): Promise<{ bytes: Buffer; ended: boolean }> {
  return new Promise((resolve, reject) => {
    const bytes: number[] = []
    const onread: OnReadOpts = {
      buffer: Buffer.alloc(1),
      callback(_size, [byte = 0]): boolean {
        bytes.push(byte)
        const endsFirstLine = byte === NEWLINE && bytes.indexOf(NEWLINE) === bytes.length - 1
        const isDone = bytes.length > PIPE_BYTES || (endsFirstLine && isAnswer(firstLine(Buffer.from(bytes))))
        if (isDone) finish(false)
        return !isDone
      },
    }
    const pipe = new Socket({ fd: 0, writable: false, onread } as SocketConstructorOpts)
    const timer = setTimeout(finish, WAIT_MS, false)
    function finish(ended: boolean): void {
      clearTimeout(timer)
      pipe.destroy()
      resolve({ bytes: Buffer.from(bytes), ended })
    }
    pipe
      .on('error', reject)
      .on('end', () => finish(true))
      .resume()
  })
}

/** Whether the process, or else the one that ran `npx`, reads the same pipe as this one. */
function sharesInput(pid: number): boolean {
  if (statSync(`/proc/${pid}/fd/0`).ino !== fstatSync(0).ino) return false
  const parent = parentOf(pid)
  // npm runs its commands through a shell of its own.
  return isNpm(pid) || isNpm(parent) ? sharesInput(parent) : true
}

const statusOf = (pid: number): string => readFileSync(`/proc/${pid}/status`, 'utf8')
const parentOf = (pid: number): number => Number(/^PPid:\s*(\d+)/m.exec(statusOf(pid))?.[1])
const isNpm = (pid: number): boolean => pid > 0 && /^Name:\s*npm\b/.test(statusOf(pid))

/** Node can't peek into a pipe, but on Linux a reader can write the bytes back. Returns whether that worked. */
function returnToScript(bytes: Buffer): boolean {
  try {
    if (!sharesInput(process.ppid)) return false
    const pipe = openSync('/proc/self/fd/0', constants.O_WRONLY | constants.O_NONBLOCK)
    try {
      return writeSync(pipe, bytes) === bytes.length
    } finally {
      closeSync(pipe)
    }
  } catch {
    return false
  }
}
