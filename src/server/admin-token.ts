import { randomBytes } from 'node:crypto'
import { link, readFile, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { decodeText } from '../site/decode-text.ts'

export const adminTokenFile = (dataDir: string): string => join(dataDir, 'admin-token')

export async function readAdminToken(dataDir: string): Promise<string | undefined> {
  try {
    return decodeText(await readFile(adminTokenFile(dataDir))).trim() || undefined
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined
    throw error
  }
}

/** The token kept in `dataDir`, made on first use. Processes that start together agree on one. */
export async function ensureAdminToken(dataDir: string): Promise<string> {
  const file = adminTokenFile(dataDir)
  if (!(await readAdminToken(dataDir))) {
    const draft = `${file}.${randomBytes(4).toString('hex')}`
    await writeFile(draft, `${randomBytes(32).toString('hex')}\n`, { mode: 0o600, flush: true })
    // Unlike a rename, a link does not replace what another process has just put there.
    await link(draft, file).catch((error: NodeJS.ErrnoException) => error.code === 'EEXIST' || Promise.reject(error))
    await rm(draft)
  }
  const token = await readAdminToken(dataDir)
  if (!token) throw new Error(`${file} is empty. Delete it to have a new admin token made.`)
  return token
}
