import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { onTestFinished } from 'vitest'

export const makeFolder = () => mkdtempSync(join(tmpdir(), 'fenlight-'))
export const removeFolder = (folder) => rmSync(folder, { recursive: true, force: true, maxRetries: 3 })

export function writeFiles(folder, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), content)
  }
  return folder
}

/** A folder with these files in it, removed when the current test ends. */
export function tempFolder(files = {}) {
  const folder = makeFolder()
  onTestFinished(() => removeFolder(folder))
  return writeFiles(folder, files)
}
