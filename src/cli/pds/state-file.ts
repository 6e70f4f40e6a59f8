import { randomUUID } from 'node:crypto'
import { readFile, rename, rm, writeFile } from 'node:fs/promises'
import type { z } from 'zod'
import { parseJson } from '../../atproto/xrpc.ts'
import { decodeText } from '../../site/decode-text.ts'
import { Refusal } from '../../site/refusal.ts'

/** For `catch`: a path that leads nowhere is `undefined`. */
export function ifMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT' && error.code !== 'ENOTDIR') throw error
}

/** `undefined` if there is no such file. One that holds something else is refused, and so never overwritten. */
export async function readState<T>(path: string, schema: z.ZodType<T>): Promise<T | undefined> {
  const bytes = await readFile(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'EISDIR') throw new Refusal('InvalidRequest', `${path} is a folder, not a file`)
    return ifMissing(error)
  })
  const text = bytes && decodeText(bytes).trim()
  if (!text) return undefined
  const parsed = schema.safeParse(parseJson(text))
  if (parsed.success) return parsed.data
  throw new Refusal('InvalidRequest', `${path} is damaged, or is another program's. Move it away and try again`)
}

/** Replaces the file in one step, with one that only its owner can read. */
export async function writeState(path: string, state: object): Promise<void> {
  const draft = `${path}.${randomUUID()}`
  try {
    await writeFile(draft, JSON.stringify(state), { mode: 0o600, flag: 'wx', flush: true })
    await rename(draft, path)
  } finally {
    await rm(draft, { force: true })
  }
}
